"""Writes what was found, and where it came from, as one HTML file."""

import json
import os
import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from fpgen.runtime.module.system import System
from fpgen.runtime.support import FpgenError
from fpgen.runtime.support.files import destination, replacing
from fpgen.runtime.support.version import VERSION

from ..studies.questions import described
from ..studies.records.check import Check
from . import tables
from .answer import headline
from .figures import Gallery
from .findings import Findings
from .mathml import steps
from .sources import InputFile

_LIBRARIES = ("sympy", "numpy", "scipy", "Cython")


@dataclass(frozen=True)
class Origin:
    """Where a model came from: its name, its files, and the command that was run."""

    title: str = "Reliability report"
    files: Sequence[InputFile] = ()
    command: str = ""


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Rejects a path that no report can be written to, before the work is done."""
    return destination(path, (".html", ".htm"), "write a report to")


def write(path: Path, system: System, found: Findings, start: Any, origin: Origin) -> None:
    """Writes the page for what was found from this `start`."""
    check, response = found.check, found.response
    answer, run = headline(check), check.simulated
    of_averaging = _without(check.averaged.notes if check.averaged else (), run.notes)
    notes = _without(check.notes, of_averaging)
    assumptions = [measure["message"] for measure in check.measures.values()]
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html.j2").render(
        origin=origin,
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        check=check,
        answer=answer,
        start=_start_in_words(start),
        notes=notes,
        response_notes=_without(response.notes if response else (), notes),
        averaging_notes=_without(of_averaging, assumptions),
        missing=found.missing,
        response=response,
        limits=tables.limits(answer),
        modes=tables.modes(found.modes),
        responses=response and tables.responses(response),
        failures=tables.failures(check),
        gaps=tables.gaps(check) if check.averaged else None,
        spectra=tables.spectra(system),
        gallery=Gallery(found, system),
        steps=steps(system.manifest.latex),
        numbered=not system.manifest.barriers,
        has_state=system.has_state,
        white=len(system.manifest.noises) < len(system.manifest.intensities),
        switching=system.grades > 1,
        averaging=system.manifest.averaging,
        fingerprint=system.module.source.fingerprint(),
        arguments=_arguments(check, start, system),
        versions=_versions(),
        data=json.dumps(check.to_dict()),
    )
    try:
        with replacing(path) as stream:
            stream.write(page.encode(errors="xmlcharrefreplace"))
    except OSError as error:
        raise FpgenError(f"Cannot write {path}: {error.strerror}.") from None


def _without(notes: Iterable[str], said: Sequence[str]) -> list[str]:
    return [note for note in notes if note not in said]


def _arguments(check: Check, start: Any, system: System) -> dict[str, Any]:
    """Those with which `check` gives the same again."""
    arguments = {
        "times": check.times.tolist(),
        "start": described(start),
        "paths": check.simulated.paths,
        "dt": check.settings["dt"],
        "seed": check.simulated.seed,
        "switching": check.settings["switching"] if system.grades > 1 else None,
        "grade": check.settings.get("grade"),
        "barrier": check.settings.get("barrier"),
    }
    return {name: value for name, value in arguments.items() if value is not None}


def _start_in_words(start: Any) -> str:
    if start is None:
        return "rest"
    if isinstance(start, str):
        return "the steady state" if start == "steady" else "the stationary law of the energies"
    given = described(start)
    if isinstance(given, dict):
        words = ", ".join(f"{name} = {value!r}" for name, value in given.items())
    else:
        words = repr(given)
    return words if len(words) < 200 else "the start that is given at the end"


def _versions() -> dict[str, str]:
    versions = {"fpgen": VERSION, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # a built module needs few of them
            continue
    return versions | {"on": f"{platform.system()} {platform.machine()}"}

"""Gathers a check, the derivation and their provenance into one HTML file."""

import json
import os
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from fpgen.runtime.results.passage import Moments
from fpgen.runtime.support import FpgenError
from fpgen.runtime.support.files import destination, replacing
from fpgen.runtime.support.notes import withheld
from fpgen.runtime.support.version import VERSION

from ..studies.questions import described
from ..studies.records.check import Check
from ..studies.records.paths import SamplePaths
from .figures import plots
from .mathml import steps

_LIBRARIES = ("sympy", "numpy", "scipy", "Cython")
_SHOWN_PATHS = 4
_SHOWN_STEPS = 6000


@dataclass(frozen=True)
class Origin:
    """Where a model came from: its name, its source files, and the command that was run."""

    title: str = "Reliability report"
    sources: Mapping[str, str] = field(default_factory=dict)
    command: str = ""


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Rejects a path that no report can be written to, before the work is done."""
    return destination(path, (".html", ".htm"), "write a report to")


def write(path: Path, model: Any, check: Check, start: Any, origin: Origin) -> None:
    """Writes the page for a finished check from this `start`."""
    system, run = model._system, check.simulated
    arguments = {
        "times": check.times.tolist(),
        "start": described(start),
        "paths": run.paths,
        "dt": check.settings["dt"],
        "seed": run.seed,
        "switching": check.settings["switching"] if system.grades > 1 else None,
        "grade": check.settings.get("grade"),
    }
    with withheld():
        moments, paths = _moments(model, check, start), _paths(model, check, start)
    header, *rows = check._cells(limit=None)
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
        last=int(check.times.argmax()),
        moments=moments,
        notes=list(dict.fromkeys([*check.notes, *(moments.notes if moments else ())])),
        start=_start_in_words(start),
        header=header,
        rows=rows,
        plots=plots(check, paths),
        steps=steps(system.manifest.latex),
        switching=system.grades > 1,
        equations=system.manifest.equations,
        averaging=system.manifest.averaging,
        fingerprint=system.module.source.fingerprint(),
        arguments={name: value for name, value in arguments.items() if value is not None},
        versions=_versions(),
        data=json.dumps(check.to_dict()),
    )
    try:
        with replacing(path) as stream:
            stream.write(page.encode(errors="xmlcharrefreplace"))
    except OSError as error:
        raise FpgenError(f"Cannot write {path}: {error.strerror}.") from None


def _moments(model: Any, check: Check, start: Any) -> Moments | None:
    options = {name: check.settings.get(name) for name in ("switching", "grade")}
    options |= {"barrier": check.settings.get("barrier", "inscribed"), "verify": False}
    try:
        found: Moments | None = model.moments(2, start, **options) if check.averaged else None
    except FpgenError:  # as under a load that changes with time
        return None
    return found


def _paths(model: Any, check: Check, start: Any) -> SamplePaths | None:
    run = check.simulated
    horizon = min(check.times.max(), _SHOWN_STEPS * run.dt)
    options = {"dt": run.dt, "seed": run.seed, "grade": check.settings.get("grade")}
    return model.sample_paths(horizon, start, paths=_SHOWN_PATHS, **options) if horizon else None


def _start_in_words(start: Any) -> str:
    return "rest" if start is None else repr(described(start))[:200]


def _versions() -> dict[str, str]:
    versions = {"fpgen": VERSION, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:  # a built module needs few of them
            continue
    return versions | {"on": f"{platform.system()} {platform.machine()}"}

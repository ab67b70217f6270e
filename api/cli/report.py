"""`fpgen report`."""

import shlex
from contextlib import suppress
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

import click

from . import options
from .check import checking
from .models import open_model
from .output import Output, progress_bar


@click.command("report")
@options.model
@checking
@options.as_json
@click.option("--out", type=click.Path(path_type=Path), help="[default: MODEL-report.html]")
@options.plot
def command(
    model: Path,
    values: dict[str, float],
    averaging: str | None,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    **arguments: Any,
) -> None:
    """Check a model, and write it all up as one HTML file that works offline."""
    from ..report import page  # imports Matplotlib

    output, name = Output(as_json, plot=plot), model.resolve().stem
    out = page.check_destination(out or f"{name}-report.html")
    with progress_bar():
        compiled = open_model(model, averaging, values)
        sources = _sources(model)
        result = compiled.check(**arguments)
        run = result.simulated
        settled = {"times": result.times.tolist(), "paths": run.paths, "seed": run.seed}
        repeat = _command(model, values, arguments | settled | {"averaging": averaging})
        origin = page.Origin(f"Reliability of {name}", sources, repeat)
        page.write(out, compiled, result, arguments["start"], origin)
    output.deliver(result)
    click.echo(f"Wrote {out}.", err=as_json)


def _sources(model: Path) -> dict[str, str]:
    """The model file, and the files beside it that it imports."""
    if model.is_dir():
        return {}
    folder = model.absolute().parent
    finder = ModuleFinder([str(folder)])
    with suppress(Exception):  # it reads imports that never ran, of files that may be broken
        finder.run_script(str(model.absolute()))
    files = [vars(module)["__file__"] or "" for module in finder.modules.values()]
    paths = [model.absolute(), *(Path(file) for file in files if file.endswith(".py"))]
    return {
        path.relative_to(folder).as_posix(): path.read_text("utf-8-sig", errors="replace")
        for path in paths
    }


def _command(model: Path, values: dict[str, float], arguments: dict[str, Any]) -> str:
    """The command with every default that was drawn or searched for spelled out."""
    words = ["fpgen", "report", model.resolve().name]
    words += [f"--set={name}={number!r}" for name, number in values.items()]
    for name, value in arguments.items():
        if isinstance(value, dict):
            value = [f"{key}={item}" for key, item in value.items()]
        is_default = (name, value) in (("switching", "coupled"), ("barrier", "inscribed"))
        idle = is_default or name in ("error", "threads", "executor")
        if value is not None and not idle:
            listed = value if isinstance(value, list) else [value]
            words.append(f"--{name}={','.join(str(x).removesuffix('.0') for x in listed)}")
    return shlex.join(words)

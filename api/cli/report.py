"""`fpgen report`."""

import shlex
from pathlib import Path
from typing import Any

import click

from fpgen.runtime.results.printing import wrapped

from . import options
from .check import checking
from .models import open_model
from .output import Output, progress_bar


@click.command("report")
@options.model
@checking
@click.option(
    "--error",
    type=options.number,
    metavar="NUMBER",
    help="The standard error that sets the number of paths.  [default: 0.001, if that is quick]",
)
@click.option(
    "--barrier",
    type=click.Choice(["inscribed", "peaks"]),
    help="How averaging treats a limit on a displacement or velocity.  [default: peaks]",
)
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
    """Find the failure probability, and write it all up as one HTML file that works offline."""
    from ..report import answer, findings, page, sources  # imports Matplotlib

    output, name = Output(as_json, plot=plot), model.resolve().stem
    out = page.check_destination(out or f"{name}-report.html")
    with progress_bar():
        compiled = open_model(model, averaging, values)
        files = sources.input_files(model)
        found = findings.investigate(compiled, **arguments)
        result, run = found.check, found.check.simulated
        settled = {"times": result.times.tolist(), "paths": run.paths, "seed": run.seed}
        repeat = _command(model, values, arguments | settled | {"averaging": averaging})
        origin = page.Origin(f"Reliability of {name}", files, repeat)
        page.write(out, compiled._system, found, arguments["start"], origin)
    click.echo(wrapped(answer.headline(result).sentence()), err=as_json)
    output.deliver(result)
    click.echo(f"Wrote {out}.", err=as_json)


def _command(model: Path, values: dict[str, float], arguments: dict[str, Any]) -> str:
    """The command with every default that was drawn or searched for spelled out."""
    words = ["fpgen", "report", model.resolve().name]
    words += [f"--set={name}={number!r}" for name, number in values.items()]
    for name, value in arguments.items():
        if isinstance(value, dict):
            value = [f"{key}={item}" for key, item in value.items()]
        is_default = (name, value) == ("switching", "coupled")
        idle = is_default or name in ("error", "threads", "executor")
        if value is not None and not idle:
            listed = value if isinstance(value, list) else [value]
            words.append(f"--{name}={','.join(str(x).removesuffix('.0') for x in listed)}")
    return shlex.join(words)

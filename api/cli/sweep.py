"""`fpgen sweep`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from fpgen.runtime.support import SolveError

from . import options
from .models import open_model
from .output import Output, progress_bar

_USING = ("reliability", "moments", "simulate", "failure_probability", "decay_rate")


def axis(text: str) -> tuple[str, list[float]]:
    """`NAME=1,2,5`, `NAME=FIRST:LAST:COUNT`, or that followed by `:log`."""
    name, equals, listed = text.rpartition("=")
    if not equals or not name.strip():
        raise click.BadParameter(f"{text!r} is not NAME=VALUES, such as c=0.1,0.2 or c=0:1:11.")
    values = options.number_list(listed.removesuffix(":log"))
    if listed.endswith(":log"):
        if listed.count(":") != 3 or min(values) <= 0:
            raise click.BadParameter(f"{listed!r} is not FIRST:LAST:COUNT:log with positive ends.")
        values = np.geomspace(values[0], values[-1], len(values)).tolist()
    return name.strip(), values


@click.command("sweep")
@options.model
@click.option(
    "--vary",
    type=axis,
    multiple=True,
    metavar="NAME=1,2,5|0:1:11|0.01:1:9:log",
    help="An axis of the grid. May be repeated.",
)
@click.option("--table", type=click.Path(path_type=Path), help="A file with a row per point.")
@click.option("--derivatives", is_flag=True, help="Differentiate with respect to each parameter.")
@click.option(
    "--times",
    type=options.time_list,
    metavar="5,10,20|0:40:81",
    help="[default: none, which gives the mean passage time]",
)
@options.starting
@click.option("--using", type=click.Choice(_USING), help="[default: the averaged equations]")
@click.option("--tol", type=options.number, metavar="NUMBER", help="For the averaged equations.")
@click.option("--switching", type=click.Choice(["coupled", "weighted"]), help="Likewise.")
@click.option("--paths", type=options.count, metavar="N", help="For simulate.")
@click.option("--cov", type=options.number, metavar="NUMBER", help="For failure_probability.")
@click.option("--dt", type=options.number, metavar="STEP", help="For either.")
@options.barrier
@options.verify
@options.seed
@click.option(
    "--resume",
    type=click.Path(path_type=Path),
    help="Keeps the finished points.  [default: beside --out, until the sweep ends]",
)
@options.workers
@options.output
def command(
    model: Path,
    values: dict[str, float],
    averaging: str | None,
    vary: tuple[tuple[str, list[float]], ...],
    table: Path | None,
    derivatives: bool,
    resume: Path | None,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    **arguments: Any,
) -> None:
    """Solve over a grid or a table of parameter values."""
    output = Output(as_json, out, plot)
    if bool(vary) + bool(table) + derivatives != 1:
        raise click.UsageError("Give one of --vary NAME=VALUES, --table FILE and --derivatives.")
    if len(dict(vary)) < len(vary):
        raise click.UsageError("--vary names one parameter twice.")
    if table and out and table.resolve() == out.resolve():
        raise click.UsageError("--out would replace the --table file. Name another.")
    given = options.given(arguments)
    if derivatives:
        if resume or "executor" in given:
            raise click.UsageError("--resume and --scheduler go with --vary or --table.")
        if given.get("using") not in ("simulate", "failure_probability"):
            given.pop("threads", None)  # the solves follow one another
        with progress_bar():
            found = open_model(model, averaging, values).derivatives(**given)
        output.deliver(found)
        return
    journal = resume or (out and out.with_name(f"{out.name}.resume"))
    with progress_bar():
        compiled = open_model(model, averaging, values)
        result = compiled.sweep(table or dict(vary), resume=journal, **given)
    answered = not all(result.reasons)
    (output if answered else Output(as_json, out)).deliver(result)
    if journal and not resume:
        journal.unlink(missing_ok=True)
    if not answered:
        raise SolveError(f"No point has an answer. {result.reasons[0]}")

"""`fpgen check`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .models import open_model
from .output import Output, progress_bar

checking = options.together(
    options.times,
    options.starting,
    click.option("--paths", type=options.count, metavar="N", help="In place of --error."),
    options.step,
    click.option("--switching", type=click.Choice(["coupled", "weighted"]), default="coupled"),
    options.seed,
    options.workers,
)


@click.command("check")
@options.model
@checking
@click.option(
    "--error",
    type=options.number,
    default="0.001",
    metavar="NUMBER",
    show_default=True,
    help="The gap's standard error, which sets the number of paths.",
)
@options.barrier
@options.output
def command(
    model: Path,
    values: dict[str, float],
    averaging: str | None,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    **arguments: Any,
) -> None:
    """Compare the averaged answer with simulation, and give a verdict."""
    output = Output(as_json, out, plot)
    with progress_bar():
        result = open_model(model, averaging, values).check(**arguments)
    output.deliver(result)

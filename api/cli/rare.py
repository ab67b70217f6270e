"""`fpgen rare`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .models import open_model
from .output import Output, progress_bar


@click.command("rare")
@options.model
@click.option("--horizon", type=options.number, required=True, metavar="T")
@options.starting
@click.option(
    "--method",
    default="auto",
    show_default=True,
    help="domain-decomposition, au-beck, guided, subset, monte-carlo or equivalent-linear.",
)
@click.option(
    "--cov",
    type=options.number,
    default="0.05",
    metavar="RATIO",
    show_default=True,
    help="The standard error to reach, over the probability.",
)
@click.option("--samples", type=options.count, metavar="N", help="Stop after this many at most.")
@options.step
@click.option("--watch", type=options.number, metavar="INTERVAL", help="[default: continuously]")
@click.option("--radius-law", default="chi-square", help="normal.  [default: chi-square]")
@options.workers
@options.seed
@options.output
def command(
    model: Path,
    values: dict[str, float],
    averaging: str | None,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    **question: Any,
) -> None:
    """The probability of a rare failure of the original system."""
    output = Output(as_json, out, plot)
    with progress_bar():
        result = open_model(model, averaging, values).failure_probability(**question)
    output.deliver(result)

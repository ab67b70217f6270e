"""`fpgen response`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .models import open_model
from .output import Output, progress_bar


@click.command("response")
@options.model
@click.option(
    "--times",
    type=options.time_list,
    metavar="5,10,20|0:40:81",
    help="[default: the steady state]",
)
@click.option("--start", type=options.start, metavar="q=1,p=0|steady", help="[default: rest]")
@click.option("--cov", type=options.number, default="0.005", metavar="RATIO", show_default=True)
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
    """The mean, standard deviation, crossing rate and spectrum of each output."""
    output = Output(as_json, out, plot)
    with progress_bar():
        result = open_model(model, averaging, values).response(**question)
    output.deliver(result)

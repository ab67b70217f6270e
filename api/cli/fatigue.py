"""`fpgen fatigue`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .models import open_model
from .output import Output, progress_bar


@click.command("fatigue")
@options.model
@click.argument("name")
@click.option("--exponent", type=options.number, required=True, metavar="K", help="In N S^k = C.")
@click.option("--coefficient", type=options.number, required=True, metavar="C")
@click.option(
    "--measure", type=click.Choice(["amplitude", "range"]), required=True, help="What S is."
)
@click.option("--cov", type=options.number, default="0.01", metavar="RATIO", show_default=True)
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
    """The fatigue life of the output NAME, by rainflow counting."""
    output = Output(as_json, out, plot)
    with progress_bar():
        result = open_model(model, averaging, values).fatigue(**question)
    output.deliver(result)

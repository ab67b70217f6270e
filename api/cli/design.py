"""`fpgen design`."""

from pathlib import Path
from typing import Any

import click

from . import options
from .models import open_model
from .output import Output, progress_bar


@click.command("design")
@options.model
@click.argument("parameter")
@click.option("--failure", type=options.number, metavar="P", help="The target, with --horizon.")
@click.option("--horizon", type=options.number, metavar="T")
@click.option("--mean", type=options.number, metavar="T", help="Or a target mean passage time.")
@click.option(
    "--between",
    type=options.number_list,
    metavar="LOW,HIGH",
    help="[default: 1/30 to 30 times the present value]",
)
@options.starting
@click.option(
    "--using",
    type=click.Choice(["failure_probability", "simulate"]),
    help="Design on the original system.  [default: the averaged equations]",
)
@click.option("--cov", type=options.number, metavar="NUMBER", help="For failure_probability.")
@click.option("--paths", type=options.count, metavar="N", help="For simulate.")
@options.barrier
@options.verify
@options.seed
@options.workers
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
    """Find the value of PARAMETER that meets a target."""
    output = Output(as_json, out, plot)
    given = options.given(arguments)
    if "using" not in given:  # the solves follow one another
        given.pop("threads", None)
    with progress_bar():
        result = open_model(model, averaging, values).design(**given)
    output.deliver(result)

"""`fpgen solve`."""

from pathlib import Path
from typing import Any

import click

from fpgen.runtime.results.base import Result

from . import options
from .models import open_model
from .output import Output, progress_bar
from .times import default_times


@click.command("solve")
@options.model
@options.times
@options.starting
@click.option("--moments", type=int, metavar="ORDER", help="Give moments, not a curve.")
@click.option("--tol", type=options.number, metavar="NUMBER", help="[default: 1e-6]")
@click.option("--scheme", help="crank-nicolson, peaceman-rachford or, for moments, five-point.")
@click.option("--cells", type=int, help="Cells per axis, for those schemes.")
@click.option("--switching", type=click.Choice(["coupled", "weighted"]), default="coupled")
@options.barrier
@options.verify
@click.option("--seed", type=int, expose_value=False, help="Has no effect: no answer is random.")
@click.option("--threads", type=int, expose_value=False, help="Has no effect on one solve.")
@options.output
def command(
    model: Path,
    values: dict[str, float],
    averaging: str | None,
    times: list[float] | None,
    start: Any,
    moments: int | None,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    **solver: Any,
) -> None:
    """Reliability over time, from the averaged equations."""
    output = Output(as_json, out, plot)
    if moments is not None and times:
        raise click.UsageError("Give --times or --moments, not both.")
    with progress_bar():
        compiled = open_model(model, averaging, values)
        result: Result
        if moments is not None:
            result = compiled.moments(moments, start, **solver)
        else:
            times = times or default_times(compiled, start, 100 if plot else 20)
            result = compiled.reliability(times, start, **solver)
    output.deliver(result)

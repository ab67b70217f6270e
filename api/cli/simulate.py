"""`fpgen simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fpgen.runtime.support import Notes

from . import options
from .models import open_model
from .output import Output, progress_bar
from .times import default_times


@click.command("simulate")
@options.model
@options.times
@options.starting
@click.option("--paths", type=options.count, default="100000", metavar="N", show_default=True)
@options.step
@click.option("--system", type=click.Choice(["original", "averaged"]), default="original")
@click.option("--scheme", help="euler-maruyama.  [default: a weak second-order scheme]")
@click.option("--watch", type=options.number, metavar="INTERVAL", help="[default: continuously]")
@click.option("--peaks", is_flag=True, help="Also keep the extreme of each limited response.")
@options.verify
@options.workers
@options.seed
@options.output
def command(
    model: Path,
    values: dict[str, float],
    averaging: str | None,
    times: list[float] | None,
    start: Any,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    **simulation: Any,
) -> None:
    """Reliability over time, by simulating paths."""
    output = Output(as_json, out, plot)
    with progress_bar():
        compiled = open_model(model, averaging, values)
        notes = Notes()
        try:
            chosen: Any = times or default_times(compiled, start)
        except click.UsageError:  # the averaged solvers refuse, so pilot simulations choose
            from ..studies import horizon  # --help needs none of the runtime

            chosen = horizon.default_times(compiled, start, notes)
        result = compiled.simulate(chosen, start, **simulation)
    output.deliver(replace(result, notes=(*notes, *result.notes)))

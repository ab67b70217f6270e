"""`fpgen uncertain`."""

import re
from pathlib import Path
from typing import Any

import click

from . import options
from .models import open_model
from .output import Output, progress_bar


def law(text: str) -> tuple[str, Any]:
    """`NAME=lognorm(0.2,scale=0.05)`: a distribution of `scipy.stats`, with numbers as
    arguments."""
    from scipy import stats

    match = re.fullmatch(r"(.+?)=\s*(\w+)\((.*)\)\s*", text)
    family = match and getattr(stats, match[2], None)
    if not match or not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise click.BadParameter(f"{text!r} is not NAME=LAW, such as 'c=lognorm(0.2,scale=0.05)'.")
    parts = [part for part in match[3].split(",") if part.strip()]
    named = dict(options.assignment(part) for part in parts if "=" in part)
    try:
        return match[1].strip(), family(
            *(options.number(x) for x in parts if "=" not in x), **named
        )
    except TypeError as error:
        raise click.BadParameter(f"{text!r} has the wrong arguments: {error}") from None


@click.command("uncertain")
@options.model
@click.option(
    "--law",
    "laws",
    type=law,
    multiple=True,
    required=True,
    callback=lambda _context, _option, pairs: dict(pairs),
    metavar="'NAME=norm(1,0.1)'",
    help="A parameter's distribution, from scipy.stats. May be repeated.",
)
@click.option("--times", type=options.time_list, required=True, metavar="5,10,20|0:40:81")
@options.starting
@click.option(
    "--using",
    type=click.Choice(["reliability", "simulate", "failure_probability"]),
    help="[default: reliability]",
)
@click.option("--error", type=options.number, metavar="RATIO", help="[default: 0.03]")
@click.option("--samples", type=options.count, metavar="N", help="[default: 1024]")
@options.barrier
@options.verify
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
    """The failure probability, averaged over uncertain parameters."""
    output = Output(as_json, out, plot)
    with progress_bar():
        result = open_model(model, averaging, values).uncertain(**options.given(question))
    output.deliver(result)

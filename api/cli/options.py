"""Options that several commands share. Values are parsed, never evaluated."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click
import numpy as np

from fpgen.runtime.support import announce

from .cluster import connect

Command = TypeVar("Command", bound=Callable[..., Any])
_MOST_VALUES = 10**5


def number(text: str) -> float:
    """One finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise click.BadParameter(f"{text!r} is not a finite number, such as 0.5 or 1e-3.")
    return value


def count(text: str) -> int:
    """A whole number; 1e6 counts."""
    value = number(text)
    if value % 1:
        raise click.BadParameter(f"{text!r} is not a whole number.")
    return int(value)


def number_list(text: str) -> list[float]:
    """`5,10,20`, or `FIRST:LAST:COUNT` for evenly spaced values."""
    if ":" not in text:
        return [number(part) for part in text.split(",")]
    parts = text.split(":")
    if len(parts) != 3 or not 1 <= count(parts[2]) <= _MOST_VALUES:
        raise click.BadParameter(f"{text!r} is not FIRST:LAST:COUNT, with a count up to 100000.")
    first, last = number(parts[0]), number(parts[1])
    if not math.isfinite(last - first):
        raise click.BadParameter(f"{text!r} spans too wide a range.")
    return [float(x) for x in np.linspace(first, last, count(parts[2]))]


def time_list(text: str) -> list[float]:
    """As `number_list`, with a warning where the text reads well as FIRST:STEP:LAST too."""
    values = number_list(text)
    if text.count(":") == 2:
        first, stride, last = map(number, text.split(":"))
        if 0 < 2 * stride <= last - first and (stride <= 1 or stride <= first):
            meant = f"{first:g}:{last:g}:{round((last - first) / stride) + 1}"
            announce(
                f"{text} is FIRST:LAST:COUNT, so {last:g} times up to {stride:g}. For steps of "
                f"{stride:g} up to {last:g}, write {meant}."
            )
    return values


def assignment(text: str) -> tuple[str, float]:
    """`NAME=VALUE`."""
    name, equals, value = text.rpartition("=")
    if not equals or not name.strip():
        raise click.BadParameter(f"{text!r} is not NAME=VALUE.")
    return name.strip(), number(value)


def start(text: str) -> Any:
    """Slow variables as `0.1,0.2`, values by name as `q=0.5,p=0`, `stationary` or `steady`."""
    if text.strip() in ("stationary", "steady"):
        return text.strip()
    if "=" in text:
        return dict(assignment(part) for part in text.split(","))
    return [number(part) for part in text.split(",")]


def given(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those that are not at their defaults, since a study's method may not take the others."""
    return {
        name: value
        for name, value in arguments.items()
        if value is not None and (name, value) != ("barrier", "inscribed")
    }


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several options as one decorator."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


averaging = click.option(
    "--averaging",
    type=click.Choice(["auto", "integrable", "nonintegrable", "modal", "resonant"]),
    help="Which variables are slow.  [default: auto]",
)
model = together(
    click.argument("model", type=click.Path(path_type=Path)),
    click.option(
        "--set",
        "values",
        type=assignment,
        multiple=True,
        callback=lambda _context, _option, pairs: dict(pairs),
        metavar="NAME=VALUE",
        help="Change a parameter. May be repeated.",
    ),
    averaging,
)
starting = together(
    click.option(
        "--start", type=start, metavar="H1,H2|q=1,p=0|stationary|steady", help="[default: rest]"
    ),
    click.option("--grade", type=int, help="The noise's grade at the start, from 0."),
)
times = click.option(
    "--times",
    type=time_list,
    metavar="5,10,20|0:40:81",
    help="[default: the range in which most failures fall]",
)
barrier = click.option(
    "--barrier",
    type=click.Choice(["inscribed", "peaks"]),
    default="inscribed",
    help="How averaging treats a limit on a displacement or velocity.  [default: inscribed]",
)
verify = click.option(
    "--verify/--no-verify",
    default=True,
    help="Test an averaged answer against a short run of the original system.",
)
step = click.option("--dt", type=number, metavar="STEP", help="[default: as the error needs]")
seed = click.option("--seed", type=int, help="[default: a fresh one, which is reported]")
workers = together(
    click.option("--threads", type=int, help="[default: all allowed cores]"),
    click.option(
        "--scheduler",
        "executor",
        callback=connect,
        metavar="ADDRESS",
        help="Run on this Dask cluster.",
    ),
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
plot = click.option("--plot", type=click.Path(path_type=Path), help="Plot to .png .pdf or .svg.")
output = together(
    as_json,
    click.option("--out", type=click.Path(path_type=Path), help="Save as .json .csv .npz or .mat."),
    plot,
)

"""What `response` gives, by whichever route."""

from typing import Any, NamedTuple

from ..support import Array


class Statistics(NamedTuple):
    """The outputs are on the last axis, after one for the times or the frequencies."""

    mean: Array
    std: Array
    error: Array
    crossing_rate: Array
    crossing_rate_error: Array
    frequencies: Array | None = None
    psd: Array | None = None
    settings: dict[str, Any] | None = None

"""The energies at which a group's orbits close round rest, and the shape of those orbits."""

from collections import OrderedDict
from collections.abc import Callable
from threading import Lock
from typing import TYPE_CHECKING, Any, TypeVar

from .potential import Potential
from .well_1d import Well1D
from .well_nd import WellND

if TYPE_CHECKING:
    from ..module.system import System

AnyWell = Well1D | WellND
T = TypeVar("T")

_MOST_KEPT = 256
_kept: OrderedDict[Any, Any] = OrderedDict()
_lock = Lock()


def shared(system: "System", name: Any, slots: list[int], compute: Callable[[], T]) -> T:
    """`compute()`, which depends on these of the values alone.

    A sweep over the damping or the noise then repeats no quadrature.
    """
    key = (system.facts["seal"], name, system.values[slots].tobytes())
    with _lock:
        found = _kept.pop(key, None)
    result: T = compute() if found is None else found
    with _lock:
        _kept[key] = result
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    return result


def well(system: "System", group: int) -> AnyWell:
    """The well of one group."""

    def survey() -> AnyWell:
        land = Potential(system, group)
        return Well1D(land) if land.size == 1 else WellND(land)

    return shared(system, ("well", group), system.facts["original"]["slots"][group], survey)

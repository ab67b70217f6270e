"""The one cache: a function's values are kept with its first argument, which never changes.

The key is that object and the other arguments, so a cached function must read nothing else. A
copy of the object, in this process or another, starts with an empty cache.
"""

from collections.abc import Callable
from functools import lru_cache, partial, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class _Store(dict[Callable[..., Any], Callable[..., Any]]):
    def __init__(self, owner: object) -> None:
        self.owner = owner

    def __reduce__(self) -> tuple[Any, ...]:
        return _Store, (None,)


def _constant(value: Any) -> Any:
    return value


def cached_up_to(most: int | None) -> Callable[[Function], Function]:
    """Keeps this many values for each object: those used last, or all if `most` is None."""

    def decorate(function: Function) -> Function:
        takes_one = function.__code__.co_argcount == 1

        @wraps(function)
        def lookup(owner: object, *arguments: Any) -> Any:
            store = vars(owner).get("_cache")
            if store is None or store.owner is not owner:
                store = vars(owner)["_cache"] = _Store(owner)
            if function not in store:
                # Most functions have one value, and making an `lru_cache` costs as much as many.
                if not arguments and takes_one:
                    store[function] = partial(_constant, function(owner))
                else:
                    store[function] = lru_cache(most)(partial(function, owner))
            return store[function](*arguments)

        return cast(Function, lookup)

    return decorate


cached = cached_up_to(256)

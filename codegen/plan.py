"""What a module holds, as plain records of SymPy expressions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy as sp

from fpgen.runtime.module.manifest import Manifest
from fpgen.symbolic.products import Product


@dataclass(frozen=True)
class Function:
    """Expressions in the `inputs` and the parameters. `inputs` maps to generated identifiers."""

    name: str
    purpose: str
    inputs: Mapping[sp.Symbol, str]
    outputs: Sequence[sp.Expr]


@dataclass(frozen=True)
class Simulator:
    """A path loop around one scheme. Both are templates, which `settings` specialise."""

    name: str
    scheme: str
    settings: Mapping[str, Any]


@dataclass
class Plan:
    """A whole module. The runtime calls `fields`; the simulators call `lane_functions`."""

    manifest: Manifest
    values: Sequence[sp.Symbol]  # the parameters, then the constants that the runtime computes
    fields: list[Function] = field(default_factory=list)
    lane_functions: list[Function] = field(default_factory=list)
    simulators: list[Simulator] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)


def numbered(prefix: str, symbols: Sequence[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Identifiers for symbols: `q1, q2, ...` whatever the user called them."""
    return {symbol: f"{prefix}{index}" for index, symbol in enumerate(symbols, start=1)}


def placeholders(prefix: str, count: int) -> dict[sp.Symbol, str]:
    """Fresh inputs that cannot collide with a user's symbols."""
    return numbered(
        prefix, [sp.Dummy(prefix, real=True, dummy_index=index) for index in range(count)]
    )

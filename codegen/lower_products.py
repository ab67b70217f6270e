"""Numeric matrices as tables that are stored with the module."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fpgen.symbolic.matrix_input import Matrix
from fpgen.symbolic.products import Product

from .plan import Plan


def lower_products(plan: Plan, products: Sequence[Product]) -> None:
    """Any function of the state may then use the products' entries."""
    plan.products += products
    plan.tables += [product.name for product in products]
    tables = {product.name: _by_rows(product.matrix) for product in products}
    plan.manifest = replace(plan.manifest, stored_tables=tables)


def _by_rows(matrix: Matrix) -> list[float]:
    """Only each row's band is kept, so a chain costs time in proportion to its length."""
    table: list[float] = []
    for row in matrix:
        filled = np.flatnonzero(row)
        first, end = (int(filled[0]), int(filled[-1]) + 1) if filled.size else (0, 0)
        table += [first, end - first, *row[first:end].tolist()]
    return table

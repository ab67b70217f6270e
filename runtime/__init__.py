"""Loads a built module and solves with it. Never imports SymPy, Cython or the generator."""

import sys

# SciPy imports Cython whenever it is installed, for its own test runner alone. A None entry makes
# that one optional import fail, and is gone again afterwards.
if "cython" not in sys.modules:
    sys.modules["cython"] = None  # type: ignore[assignment]
    try:
        import scipy  # noqa: F401
    finally:
        del sys.modules["cython"]

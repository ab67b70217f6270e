"""A built module: the only code that knows its stored keys and the names of its kernels."""

import sys

# SciPy imports Cython whenever it is installed, for its own test runner alone. A None entry makes
# that one optional import fail, and is gone again afterwards.
if "cython" not in sys.modules:
    sys.modules["cython"] = None  # type: ignore[assignment]
    try:
        import scipy  # noqa: F401
    finally:
        del sys.modules["cython"]

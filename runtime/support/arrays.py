"""The type of an array, and the precision of its numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


EPS = float(np.finfo(float).eps)

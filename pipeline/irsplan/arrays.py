"""The kinds of array that signatures name. Each use states its shape."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Longs = NDArray[np.int64]

"""The hot loops. Each file is plain Python, which Cython compiles with the types in the .pxd file beside it."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]  # of float64, which NumPy's own annotations lose track of

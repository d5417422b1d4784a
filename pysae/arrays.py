"""Names for the array types used throughout.

The names are for readers. NumPy's stubs infer the dtypes of results too loosely to check them, and
differently in each release.
"""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Mask = NDArray[Any]

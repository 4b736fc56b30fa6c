"""Array types, and the one decorator that compiles loops over them."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums. NaN marks a missing value, so it must keep its meaning.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first call, and keep the result on disk for later starts."""
    from numba import njit  # Slow to import, and only modules with kernels need it.

    return cast(Function, njit(cache=True, nogil=True, error_model="numpy", fastmath=FAST_MATH)(function))

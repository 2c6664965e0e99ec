"""How kernels are compiled: cached on disk, free of the GIL, and typed as the functions they wrap."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering arithmetic is allowed; assuming that there is no NaN or infinity is not.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, or that allocates arrays."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def step(function: Function) -> Function:
    """Compile a part of a kernel that allocates nothing and returns no array.

    It is inlined and counts no references to its arrays, which would cost more than its arithmetic.
    """
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))

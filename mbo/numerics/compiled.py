"""Compilation by numba, with a cache on disk that may fail without harm.

Importing this module imports numba, which is slow.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import numba

# Multiplications and additions may fuse, and a division by zero gives infinity, as it does in NumPy.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function on its first call, and keep the machine code on disk where that works.

    A damaged cache is written anew. If the cache cannot be read or written, each process compiles for itself.
    The function must have no side effects, since a call that fails is repeated.
    """
    uncached = numba.njit(**_OPTIONS)(function)
    try:
        cached = numba.njit(cache=True, **_OPTIONS)(function)
    except (RuntimeError, OSError):  # there is no folder to write to
        cached = None

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal cached
        # Unpickling a damaged file can raise any exception. One that is not the cache's fault is raised
        # again by the last line.
        if cached is not None:
            with suppress(Exception):
                return cached(*arguments)
            with suppress(Exception):
                cached.recompile()  # this empties the cache's index
                return cached(*arguments)
            cached = None
        return uncached(*arguments)

    return call

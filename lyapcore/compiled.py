"""The decorator of every compiled kernel."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Numba's njit, without the interpreter lock, and cached on disk if a folder is writable."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # As in a read-only container. Each process then compiles anew.
            return njit(nogil=True, **options)(function)

    return decorate

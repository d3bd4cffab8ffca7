"""Direct calls of BLAS and LAPACK. The wrappers of NumPy and SciPy hold the interpreter lock in
some of these routines, copy a submatrix, or turn single precision into double."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]


def call(name: str, like: Reals, *arguments: bytes | int | float | NDArray[Any]) -> None:
    """Call a routine, such as "gemm", in the precision of this array."""
    prefix, real = ("s", ctypes.c_float) if like.itemsize == 4 else ("d", ctypes.c_double)
    whole = integer()

    def pointer(value: bytes | int | float | NDArray[Any]) -> object:
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        if isinstance(value, bytes):
            return value
        return ctypes.byref(real(value) if isinstance(value, float) else whole(value))

    _routine(prefix + name)(*map(pointer, arguments))


def is_definite(matrix: Reals, shift: float) -> bool:
    """Whether a symmetric matrix is positive definite once its diagonal is raised by the shift."""
    n, work, info = len(matrix), matrix.copy(), np.zeros(1, integer())
    work.flat[:: n + 1] += shift
    call("potrf", work, b"L", n, work, n, info)
    return not info[0]


def eigen(matrix: Reals, *, vectors: bool) -> tuple[Reals, Reals]:
    """The rising eigenvalues of a symmetric matrix, and if asked its eigenvectors as columns."""
    n, rows, info = len(matrix), matrix.copy(), np.zeros(1, integer())
    values, work = np.empty(n, rows.dtype), np.empty(2 * n * (n + 32) + 1, rows.dtype)
    counters = np.empty(5 * n + 3, integer())
    spaces = work, len(work), counters, len(counters)
    call("syevd", rows, b"V" if vectors else b"N", b"L", n, rows, n, values, *spaces, info)
    if info[0]:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")
    return values, rows.T


@cache
def integer() -> type[ctypes.c_int32 | ctypes.c_int64]:
    """The integers of SciPy's LAPACK, told by how many bytes it writes for its version."""
    version = np.full((3, 2), -1, np.int32)
    _routine("ilaver")(*(ctypes.c_void_p(part.ctypes.data) for part in version))
    return ctypes.c_int32 if version[0, 1] == -1 else ctypes.c_int64


@cache
def _routine(name: str) -> Callable[..., None]:
    module = "cython_lapack" if name.endswith(("potrf", "syevd", "ilaver")) else "cython_blas"
    return ctypes.CFUNCTYPE(None)(get_cython_function_address(f"scipy.linalg.{module}", name))

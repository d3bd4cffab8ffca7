"""Versions of the functions of math, NumPy and SciPy that take symbols as well as numbers."""

import builtins
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq_mat

from lyapcore.algebra.polynomials import fraction, rational
from lyapcore.errors import InputError
from lyapcore.parsing.functions import SMOOTH
from lyapcore.parsing.tracing import Traced

Function = Callable[..., Any]
_LARGEST_BY_COFACTORS = 4
"""Rows of a matrix of symbols that is inverted. The text grows as the factorial of this."""
_CORNERED = ("fabs", "minimum", "maximum", "sign", "heaviside", "floor")

_FORMULAS: dict[str, Function] = {
    **{name: partial(Traced.call, function=name) for name in (*SMOOTH, *_CORNERED)},
    "clip": lambda x, low, high: x.call(low, function="max").call(high, function="min"),
    "log": lambda x, base=None: x.log() if base is None else x.log() / base.log(),
    "log1p": lambda x: (1 + x).log(),
    "expm1": lambda x: x.exp() - 1,
    "exp2": lambda x: 2**x,
    "hypot": lambda *sides: Traced.of(sum(x**2 for x in sides)).sqrt(),
    "pow": pow,
    "float_power": pow,
}
_CONVERSIONS = ("array", "asarray", "asanyarray", "ascontiguousarray", "sum")
_NEW_ARRAYS = ("zeros", "ones", "empty", "full")


@cache
def replacements(*, new_arrays: bool) -> dict[int, Function]:
    """By the id of what each replaces. With `new_arrays`, np.zeros and its like hold symbols."""
    import scipy.linalg

    found: dict[int, Function] = {}

    def on_symbols(original: Function, other: Function) -> None:
        found[id(original)] = _Either(original, other)

    for module in (np, math):
        for name in _FORMULAS.keys() & vars(module).keys():
            on_symbols(getattr(module, name), partial(_entry_by_entry, _FORMULAS[name]))
    for module in (np.linalg, scipy.linalg):
        on_symbols(module.inv, _inverse)
        on_symbols(module.solve, lambda A, b: _inverse(A) @ np.asarray(b, object))
        on_symbols(module.norm, np.linalg.norm)
    for module, name in product((builtins, np), ("min", "max")):
        on_symbols(getattr(module, name), partial(_extreme, name))
    for name in _CONVERSIONS:
        found[id(getattr(np, name))] = partial(_converted, getattr(np, name))
    for name in _NEW_ARRAYS if new_arrays else ():
        for make in (getattr(np, name), getattr(np, f"{name}_like")):
            found[id(make)] = partial(_new_array, make)
    return found


class _Either:
    """One function for numbers, and another for arguments that hold a symbol."""

    def __init__(self, original: Function, other: Function) -> None:
        self._original, self._other = original, other

    def __call__(self, *args: Any, **options: Any) -> Any:
        args = tuple([*arg] if isinstance(arg, Iterator) else arg for arg in args)
        if _holds_symbols(args):
            return self._other(*args, **options)
        return self._original(*map(_as_floats, args), **options)

    def __getattr__(self, name: str) -> Any:
        """Such as np.power.outer."""
        return getattr(self._original, name)


def _is_object_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _holds_symbols(value: Any) -> bool:
    if _is_object_array(value):
        return any(map(_holds_symbols, value.flat))
    if isinstance(value, list | tuple):
        return any(map(_holds_symbols, value))
    return isinstance(value, Traced)


def _as_floats(value: Any) -> Any:
    return value.astype(float) if _is_object_array(value) else value


def _entry_by_entry(formula: Function, *args: Any) -> Any:
    def one(*entries: Any) -> Any:
        return formula(*map(Traced.of, entries))

    return np.frompyfunc(one, len(args), 1)(*args)


def _extreme(function: str, *args: Any) -> Traced:
    first, *others = map(Traced.of, args if len(args) > 1 else np.ravel(args[0]))
    return first.call(*others, function=function) if others else first


def _converted(convert: Function, *args: Any, **options: Any) -> Any:
    """Symbols stand for floats already, so dtype=float leaves them as they are."""

    def kept(value: Any) -> Any:
        is_type = isinstance(value, type | str | np.dtype)
        return object if is_type and np.dtype(value).kind == "f" else value

    if _holds_symbols(args):
        args = tuple(map(kept, args))
        options |= {"dtype": kept(options["dtype"])} if "dtype" in options else {}
    return convert(*args, **options)


def _new_array(make: Function, *args: Any, **options: Any) -> Any:
    array = _converted(make, *args, **options)
    if make in (np.empty, np.empty_like):
        array.fill(0)
    return array.astype(object) if array.dtype.kind == "f" else array


def _inverse(given: Any) -> Any:
    """Exactly, since a rounded inverse could turn a neutral system into a contracting one."""
    A = np.asarray(given, object)
    n = len(A)
    if A.shape != (n, n):
        raise np.linalg.LinAlgError("the matrix must be square")
    if not _holds_symbols(A):
        exact = fmpq_mat(n, n, [rational(Fraction(str(a))) for a in A.flat]).inv()
        entries = [Traced.of(fraction(c) or 0) for c in exact.entries()]
        return np.array(entries, object).reshape(n, n)
    if n > _LARGEST_BY_COFACTORS:
        raise InputError(
            f"The function inverts a matrix of {n} rows that depends on the state, but the limit "
            f"is {_LARGEST_BY_COFACTORS}. Write the solution out."
        )
    A = np.frompyfunc(Traced.of, 1, 1)(A)
    return np.array([[*_cofactors(A, i)] for i in range(n)], object).T / _determinant(A)


def _cofactors(A: Any, row: int) -> Iterator[Any]:
    for column in range(len(A)):
        minor = _determinant(np.delete(np.delete(A, row, 0), column, 1))
        yield -minor if (row + column) % 2 else minor


def _determinant(A: Any) -> Any:
    return sum(a * c for a, c in zip(A[0], _cofactors(A, 0))) if len(A) else 1


class _Matrix(np.ndarray):
    """A SciPy sparse matrix in full. For those of the older kind, * is the matrix product."""

    is_older = False

    def __array_finalize__(self, source: Any) -> None:
        self.is_older = getattr(source, "is_older", False)

    def dot(self, other: Any) -> Any:  # type: ignore[override]
        product = np.asarray(self).dot(np.asarray(other))
        return self._like(product) if isinstance(other, _Matrix) else product

    __matmul__ = dot

    def __mul__(self, other: Any) -> Any:
        if self.is_older and np.ndim(other):
            return self.dot(other)
        return self._like(np.asarray(self) * other)

    def __rmul__(self, other: Any) -> Any:
        return self.T * other if self.is_older and np.ndim(other) == 1 else self * other

    def __rmatmul__(self, other: Any) -> Any:
        return other @ np.asarray(self)

    def __pow__(self, power: Any) -> Any:  # type: ignore[override]
        raised: Function = np.linalg.matrix_power if self.is_older else np.power
        return self._like(raised(np.asarray(self), power))

    def tocsr(self) -> Any:
        return self

    tocsc = tocsr

    def _like(self, array: Any) -> Any:
        matrix = array.view(_Matrix)
        matrix.is_older = self.is_older
        return matrix


def in_full(value: Any) -> Any:
    """A sparse matrix as one that can multiply symbols. Anything else is left as it is."""
    import scipy.sparse

    if not scipy.sparse.issparse(value):
        return value
    matrix = value.toarray().view(_Matrix)
    matrix.is_older = scipy.sparse.isspmatrix(value)
    return matrix

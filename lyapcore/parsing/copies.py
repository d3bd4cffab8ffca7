"""Copies of a user's function, and of all that it reaches, which can be called on symbols.

In a copy, names such as math.exp and np.zeros lead to versions that take symbols. No module is
patched, so other threads see nothing, and what a copy stores goes into copies too.
"""

from __future__ import annotations

import builtins
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from lyapcore.errors import InputError
from lyapcore.parsing.numerics import in_full, replacements

_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_NEVER_COPIED = {*sys.stdlib_module_names, "numpy", "scipy", "numba"} - {"__main__"}


def copies(f: Any, args: Any) -> Iterator[tuple[Any, Any]]:
    """Copies of f and its arguments, each with fewer arrays that can hold symbols than the last.

    An np.zeros may be meant for the result, or for numbers that go to a routine that takes nothing
    else. So it holds symbols first everywhere, then only in f's own body, and then nowhere.
    """
    if not isinstance(f, FunctionType) and isinstance(type(f).__call__, FunctionType):
        f = f.__call__
    home = _package(getattr(f.func if isinstance(f, partial) else f, "__module__", None))
    for in_body, in_helpers in ((True, True), (True, False), (False, False)):
        helpers = _Copier(home, in_helpers)
        body = helpers if in_body == in_helpers else _Copier(home, in_body, helpers)
        try:
            copied = body.copy(f), helpers.copy(args)
        except RecursionError:
            raise InputError(
                "The function reaches objects that are nested too deeply to copy. Pass it just the "
                "numbers that it needs, in args."
            ) from None
        yield copied


class _Copier:
    def __init__(self, home: str, new_arrays: bool, helpers: _Copier | None = None) -> None:
        self.home, self.new_arrays, self.helpers = home, new_arrays, helpers or self
        self.replacements = replacements(new_arrays=new_arrays)
        self.scopes: dict[int, dict[str, Any]] = {}
        self.done: dict[int, tuple[Any, Any]] = {}
        """Each original, which is kept so that its id stays its own, and its copy."""

    def copy(self, value: Any) -> Any:
        if id(value) in self.replacements:
            return self.replacements[id(value)]
        if id(value) in self.done:
            return self.done[id(value)][1]
        kind, package = type(value), _package(type(value).__module__)
        if isinstance(value, ModuleType):
            return self.note(value, _Module(value, self))
        if package == "numba" and hasattr(value, "py_func"):
            return self.copy(value.py_func)
        if kind is FunctionType and self.is_users(value.__module__):
            return self.function(value)
        if kind is MethodType:
            return MethodType(self.copy(value.__func__), self.copy(value.__self__))
        if kind is partial:
            return partial(
                self.copy(value.func), *self.copy(value.args), **self.copy(value.keywords)
            )
        if kind in (tuple, list, dict):
            return self.container(value)
        if self.is_users(kind.__module__) and not isinstance(value, type):
            return self.instance(value)
        if not self.new_arrays or package not in ("scipy", "builtins", "abc"):
            return value
        if callable(value) and str(getattr(value, "__module__", "")).startswith("scipy.sparse"):
            return lambda *args, **options: in_full(value(*args, **options))
        return in_full(value)

    def note(self, original: Any, copy: Any) -> Any:
        """To be called before a copy is filled, as its parts may lead back to it."""
        self.done[id(original)] = original, copy
        return copy

    def is_users(self, module: str | None) -> bool:
        """Whether a module is part of the user's model, and not of an installed library."""
        if _package(module) in _NEVER_COPIED:
            return False
        file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
        return _package(module) == self.home or not file.startswith(_INSTALLED)

    def reached(self, value: Any) -> Any:
        """The copy of something that a function's body names."""
        is_direct = isinstance(value, ModuleType) or id(value) in self.replacements
        return (self if is_direct else self.helpers).copy(value)

    def function(self, f: FunctionType) -> FunctionType:
        def imported(*args: Any, **options: Any) -> Any:
            return self.copy(__import__(*args, **options))

        if id(f.__globals__) not in self.scopes:
            own_builtins = vars(builtins) | {"__import__": imported}
            own_builtins |= {"min": self.copy(min), "max": self.copy(max)}
            self.scopes[id(f.__globals__)] = f.__globals__ | {"__builtins__": own_builtins}
        scope, originals = self.scopes[id(f.__globals__)], f.__closure__ or ()
        cells = [self.done.setdefault(id(cell), (cell, CellType()))[1] for cell in originals]
        copy: FunctionType = self.note(f, FunctionType(f.__code__, scope, closure=tuple(cells)))
        for name in _names(f.__code__) & f.__globals__.keys():
            scope[name] = self.reached(f.__globals__[name])
        for cell, original in zip(cells, originals):
            with suppress(ValueError):  # The cell is still empty.
                cell.cell_contents = self.reached(original.cell_contents)
        copy.__defaults__, copy.__kwdefaults__ = self.copy((f.__defaults__, f.__kwdefaults__))
        vars(copy).update(self.copy(vars(f)))
        return copy

    def container(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(self.copy, value))
        copy = self.note(value, type(value)())
        if isinstance(value, dict):
            copy.update(map(self.copy, [*value.items()]))
        else:
            copy.extend(map(self.copy, value))
        return copy

    def instance(self, value: Any) -> Any:
        """An object of the same class, in which copies of the methods hide the class's own."""
        kind: Any = type(value)
        bases = {base.__module__ for base in kind.__mro__[:-1]} - {"abc", "typing"}
        is_plain = all(map(self.is_users, bases))
        has_slots = any(vars(c).get("__slots__") for c in kind.__mro__)
        if not is_plain or has_slots or hasattr(kind, "__del__") or not hasattr(value, "__dict__"):
            return value
        copy = self.note(value, object.__new__(kind))
        members = {k: v for base in reversed(kind.__mro__) for k, v in vars(base).items()}
        for name, member in members.items():
            if isinstance(member, FunctionType):
                vars(copy)[name] = MethodType(self.copy(member), copy)
            elif isinstance(member, staticmethod):
                vars(copy)[name] = self.copy(member.__func__)
        vars(copy).update(self.copy(vars(value)))
        return copy


class _Module:
    """A module whose members are copied when they are asked for."""

    def __init__(self, module: ModuleType, copier: _Copier) -> None:
        self.__module, self.__copier = module, copier

    def __getattr__(self, name: str) -> Any:
        return self.__copier.reached(getattr(self.__module, name))


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _names(code: CodeType) -> set[str]:
    """The global names and attributes in some code, and in the functions defined within it."""
    inner = [_names(part) for part in code.co_consts if isinstance(part, CodeType)]
    return set(code.co_names).union(*inner)

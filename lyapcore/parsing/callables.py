"""Reading a Python function: which argument is which, and what it makes of symbols."""

import inspect
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from inspect import Parameter, Signature
from numbers import Real
from typing import Any, NoReturn, TypeVar

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.errors import InputError
from lyapcore.parsing.copies import copies
from lyapcore.parsing.functions import SMOOTH
from lyapcore.parsing.inputs import as_list
from lyapcore.parsing.tokens import listing, resolve, shown
from lyapcore.parsing.tracing import Traced

SOLVE_IVP = "t, u"
SIGNATURES = (SOLVE_IVP, "u, t", "u", "t, *u", "*u, t", "*u")
"""What a function takes before its `args`: time t, and the state u whole or entry by entry."""
_TIME_NAMES = ("t", "time")
_STATE_NAMES = ("u", "y", "state")
_ANY_ARGUMENTS = Signature([Parameter("args", Parameter.VAR_POSITIONAL)])
Built = TypeVar("Built")


@dataclass(frozen=True)
class Call:
    """One way to call a function whose state has these names."""

    f: Any
    names: Sequence[str]
    args: Sequence[Any]
    signature: str

    def read(self, build: Callable[[list[str], dict[str, Any]], Built]) -> Built:
        """What `build` makes of the right-hand sides and the parameters.

        A number may be needed as such, to count or to choose. So first the numbers in `args` and
        the defaults are parameters, then only the former, and then none.
        """
        given, defaults = self._numbers()
        for numbers in [given | defaults] * bool(defaults) + [given] * bool(given):
            with suppress(InputError):
                return build(self.sides(numbers), dict(numbers))
        return build(self.sides(), {})

    def sides(self, parameters: Collection[str] = ()) -> list[str]:
        """The right-hand sides as text, with these arguments as symbols."""
        failures: list[list[Exception]] = []
        for leading in self._leading(Traced("t"), np.array([*map(Traced, self.names)], object)):
            failures.append([])
            for f, args in copies(self.f, [*self.args]):
                positional, keywords = [*map(_fresh, leading), *args], {}
                for place, p in enumerate(self._arguments):
                    if p.name in parameters and self._is_filled(place):
                        positional[place] = Traced(p.name)
                    elif p.name in parameters:
                        keywords[p.name] = Traced(p.name)
                try:
                    return self._texts(f(*positional, **keywords))
                except Exception as error:
                    failures[-1].append(error)
        self._fail([errors[0] for errors in failures])

    def check(self, read: Callable[[Floats], Any], turns: Mapping[int, float]) -> None:
        """Compare f with what was read, up to `turns`: f may treat symbols and numbers apart."""
        points = np.random.default_rng(0).uniform(-2, 2, (8, len(self.names)))
        for point in np.vstack([points, abs(points)]):
            with np.errstate(all="ignore"):
                given = self._values(point)
                gap = given - read(point)
                for i, turn in turns.items():
                    gap[i] -= turn * np.rint(gap[i] / turn)
                if np.any(abs(gap) > 1e-6 * (1 + abs(given).max())):
                    raise InputError(
                        "The function gives other values on numbers than on symbols, as at u = "
                        f"{point.round(3).tolist()}. It must not test types, catch errors, round "
                        "to integers or draw random numbers. Or write the equations as text."
                    )

    @property
    def roles(self) -> list[str]:
        """What each of the first arguments is: t, u, or the name of a variable, after a *."""
        spread = [f"*{name}" for name in self.names]
        parts = self.signature.split(", ")
        return [role for part in parts for role in (spread if part == "*u" else [part])]

    def taking(self, role: str) -> Parameter | None:
        """The argument of f that gets this role, if it has a name."""
        for place, (own, p) in enumerate(zip(self.roles, self._arguments)):
            if own == role and self._is_filled(place):
                return p
        return None

    @property
    def given_by_args(self) -> list[str]:
        """The names of the arguments of f that `args` fill."""
        places = range(len(self.roles), len(self._arguments))
        return [self._arguments[place].name for place in places if self._is_filled(place)]

    @property
    def fits(self) -> bool:
        try:
            _signature(self.f).bind(*self.roles, *self.args)
        except TypeError:
            return False
        return True

    @property
    def _arguments(self) -> list[Parameter]:
        return [*_signature(self.f).parameters.values()]

    def _is_filled(self, place: int) -> bool:
        """Whether the argument in this place has a name, and is passed by position."""
        is_named = self._arguments[place].kind < Parameter.VAR_POSITIONAL
        return is_named and place < len(self.roles) + len(self.args)

    def _numbers(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Those that can be parameters, by name: among `args`, and among the defaults."""
        given, defaults, first = {}, {}, len(self.roles)
        for place, p in enumerate(self._arguments):
            if p.name in ("t", *self.names, *SMOOTH):
                continue
            if not self._is_filled(place):
                if _is_number(p.default) and p.kind is not p.POSITIONAL_ONLY:
                    defaults[p.name] = p.default
            elif place >= first and _is_number(self.args[place - first]):
                given[p.name] = self.args[place - first]
        return given, defaults

    def _leading(self, t: Any, u: Any) -> Iterator[list[Any]]:
        """The first arguments. A single variable is passed as a number, or else in an array."""
        for state in [u[0], u] if len(u) == 1 and "u" in self.roles else [u]:
            entries = {f"*{name}": entry for name, entry in zip(self.names, u)}
            yield [{"t": t, "u": state, **entries}[role] for role in self.roles]

    def _values(self, point: Floats) -> Floats:
        for leading in self._leading(0.0, point.copy()):
            with suppress(Exception):  # f need not be defined here.
                return np.array(self.f(*leading, *self.args), float).reshape(len(point))
        return np.full(len(point), np.nan)

    def _texts(self, result: Any) -> list[str]:
        sides = as_list(np.asarray(result).ravel() if isinstance(result, np.ndarray) else result)
        if len(sides) != len(self.names):
            raise InputError(
                f"The function returns {len(sides)} values for {len(self.names)} variables. "
                "Name each one."
            )
        return [Traced.of(side).text for side in sides]

    def _fail(self, failures: Sequence[Exception]) -> NoReturn:
        for failure in failures:
            for error in (failure, failure.__cause__):
                if isinstance(error, InputError):
                    raise error from None
        error = failures[-1]
        raise InputError(
            f"The function fails on symbols ({type(error).__name__}: {error!s:.300}). It was "
            f"called as f({self.signature}, *args), with {listing(self.names)} in u. It may "
            "use only arithmetic and the functions that docs/systems.md lists."
        ) from error


def find_call(f: Any, names: Sequence[str], args: Any, signature: Any, *, discrete: bool) -> Call:
    """The way in which f is meant to be called. Nothing is guessed: in doubt, the user is asked."""
    if not callable(f) or "t" in names:
        raise InputError("Give a function f(t, u, *args), and names other than t for u's entries.")
    call = Call(f, names, args if isinstance(args, tuple | list) else [args], SOLVE_IVP)
    if signature is not None:
        call = replace(call, signature=re.sub(r"\s*,\s*", ", ", str(signature).strip()))
        if call.signature not in SIGNATURES:
            raise InputError(
                f"signature is {shown(signature)}. Give one of {', '.join(map(repr, SIGNATURES))}."
            )
        return call
    offered = [s for s in SIGNATURES if len(names) > 1 or "*" not in s]
    fitting = [c for s in offered if (c := replace(call, signature=s)).fits]
    if not fitting:
        raise InputError(
            f"The function takes {_signature(f)}, which cannot be time, the state "
            f"({listing(names)}) and {len(call.args)} more. Give the values of its other arguments "
            "as args=(...)."
        )
    plausible = [c for c in fitting if _agrees_with_names(c, discrete)]
    if len(plausible) == 1 and (_names_time(plausible[0]) or "t" not in plausible[0].roles):
        return _in_order(plausible[0])
    return _in_order(_by_trial(plausible, fitting, discrete))


def _agrees_with_names(call: Call, discrete: bool) -> bool:
    """An argument called t is time. One whose default is a number is no state, and no step."""
    if _names_time(call):
        return True
    if any(map(_is_time, _signature(call.f).parameters.values())):
        return False
    taken = [call.taking(role) for role in call.roles if discrete or role != "t"]
    return not any(p and _is_number(p.default) for p in taken)


def _by_trial(plausible: Sequence[Call], fitting: Sequence[Call], discrete: bool) -> Call:
    """A call that works, if f's names bear it out or no other works.

    So is solve_ivp's, if f then ignores time: any other would have f ignore the state.
    """
    working: dict[tuple[str, ...], Call] = {}
    failures = []
    for call in plausible:
        try:
            sides = tuple(call.sides())
        except InputError as error:
            failures.append(error)
            continue
        working.setdefault(sides, call)
        if _names_time(call) or _names_state(call):
            return call
        if call.signature == SOLVE_IVP and not _uses_time(sides):
            return call
    if len(working) == 1:
        ((sides, call),) = working.items()
        # Elsewhere, what passed for time may be a parameter whose value was forgotten.
        if call.signature == SOLVE_IVP or not _uses_time(sides):
            return call
    if failures and not working:
        raise next((error for error in failures if error.__cause__ is None), failures[0])
    usable = [call for sides, call in working.items() if not (discrete and _uses_time(sides))]
    if working and not usable:
        raise InputError(
            f"Of the function's arguments {_signature(fitting[0].f)}, one is left for time, on "
            "which a map cannot depend. If it is a parameter, give its value in args."
        )
    choices = [_described(call) for call in usable or fitting]
    raise InputError(
        f"It is unclear which of the function's arguments {_signature(fitting[0].f)} are time and "
        f"the state. Pass {'; or '.join(choices)}. If one is a parameter, give its value in args."
    )


def _in_order(call: Call) -> Call:
    """Refuse f(y, x) for the variables x and y, and f(r, x) where x would get a parameter."""
    state = call.taking("u")
    if not (state and (len(call.names) > 1 or state.name in _STATE_NAMES)):
        for name in call.given_by_args:
            if resolve(name, call.names):
                raise InputError(
                    f"The function's argument {name} would get a value from args, but {name} is a "
                    "variable. Put the function's parameters after its state; or, if that is "
                    f'what you mean, pass signature="{call.signature}".'
                )
    taken = [p.name for name in call.names if (p := call.taking(f"*{name}"))]
    if any(resolve(own, call.names) not in (None, name) for own, name in zip(taken, call.names)):
        raise InputError(
            f"The function takes {listing(taken)}, but the variables are {listing(call.names)}. "
            "List them in the function's order."
        )
    return call


def _described(call: Call) -> str:
    words = {"t": "time", "u": "the state"}
    taken = [(call.taking(role), words.get(role, role[1:])) for role in call.roles]
    meaning = " and ".join(f"{p.name} is {word}" for p, word in taken if p)
    return f'signature="{call.signature}"' + f" if {meaning}" * bool(meaning)


def _signature(f: Any) -> Signature:
    """A wrapper's own, as it may reorder the arguments; but not if it only hands them on."""
    f = getattr(f, "py_func", f)
    with suppress(TypeError, ValueError):
        own = inspect.signature(f, follow_wrapped=False)
        hands_on = all(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in own.parameters.values())
        return inspect.signature(f) if hands_on else own
    return _ANY_ARGUMENTS


def _is_time(p: Parameter | None) -> bool:
    return p is not None and p.name.strip("_") in _TIME_NAMES


def _names_time(call: Call) -> bool:
    return _is_time(call.taking("t"))


def _names_state(call: Call) -> bool:
    """Whether f is f(x, y) for the variables x and y, or f(s, x) for the one variable x."""
    if call.signature not in ("*u", SOLVE_IVP):
        return False
    taken = [call.taking(role) for role in call.roles if role != "t"]
    return [p and resolve(p.name, call.names) for p in taken] == [*call.names]


def _uses_time(sides: Sequence[str]) -> bool:
    return any(re.search(r"\bt\b", side) for side in sides)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _fresh(value: Any) -> Any:
    """A function may write into the state that it is given."""
    return value.copy() if isinstance(value, np.ndarray) else value

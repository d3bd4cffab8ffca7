"""Requests for bounds as values."""

import hashlib
import inspect
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from lyapcore.bounds import interface
from lyapcore.bounds.cost import Cost
from lyapcore.bounds.covered import COST, no_bound
from lyapcore.bounds.result import Bound, Quantity, mean
from lyapcore.bounds.settings import CELLS, Settings
from lyapcore.checker.claim import OBSERVED, Claim
from lyapcore.dynamics.stepper import as_point
from lyapcore.errors import InputError, LyapcoreError, TooLargeError
from lyapcore.model.system import System, check_system
from lyapcore.progress import OutOfTime, Progress, watched, within
from lyapcore.regions import fitting

OVERHEAD = 300 * 10**6
"""Bytes that any job takes: the libraries, the compiled kernels and the proof of a box."""
CELL_DIGITS, CELL_SECONDS = 3, 60
"""Where a job chooses cells by itself. A gap that cannot close would keep it busy for minutes."""
_ALWAYS_KEYED = {
    "absorb", "certify", "combined", "degree", "digits", "k", "method", "solver", "split",
    "tangent_degree",
}  # fmt: skip
"""Keys hold these options even at their defaults, and any other only if it is set."""
_KIND_TAGS = {"flow": "0.1.0"}
"""Where a key holds the kind, the first release, which knew only flows, wrote its own number."""


@dataclass(frozen=True)
class Job:
    """A bound on "M_1", "M_2", ..., "d_L" or "mean(...)", with the options of its function.

    One more option, `around`, is a point. The bound is then for a set around its attractor. If no
    other option but `digits` is given, cells are tried first, and then the default program on a
    fitted region.
    """

    system: System
    quantity: str
    options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_system(self.system)
        if not isinstance(self.options, Mapping):
            raise InputError(f"options must be like {{'degree': 4}}, not {self.options!r:.60}.")
        object.__setattr__(self, "options", {name: plain(v) for name, v in self.options.items()})
        if unknown := [name for name in self.options if name not in self.option_names]:
            raise InputError(
                f"Unknown option {unknown[0]!r}; the options are {', '.join(self.option_names)}."
            )
        Quantity.parse(self.quantity)
        if self.options.get("around") is not None:
            point = as_point(self.system, self.options["around"]).tolist()
            object.__setattr__(self, "options", {**self.options, "around": tuple(point)})

    @property
    def option_names(self) -> list[str]:
        function, arguments = self._call()
        names = list(inspect.signature(function).parameters)[1 + len(arguments) :]
        names += ["around"] * ("around" not in self.system.parameters)
        return [name for name in names if name not in ("progress", "checkpoint")]

    @property
    def key(self) -> str:
        """A digest of the problem: the system, its symmetries, the quantity and the options.

        It is the same in every release, so that saved results stay in use.
        """
        function, arguments = self._call()
        signature = inspect.signature(function)
        call = signature.bind(self.system, *arguments, **self._bound_options)
        call.apply_defaults()
        options = {
            name: value
            for name, value in list(call.arguments.items())[1:]
            if value not in (None, ())
            and (name in _ALWAYS_KEYED or value != signature.parameters[name].default)
        }
        options |= {"around": point} if (point := self.options.get("around")) else {}
        options |= {"rounded": self.system.rounded} if self.system.rounded else {}
        kind, *system = *self.system.identity, self.system.symmetries
        text = json.dumps([_KIND_TAGS.get(kind, kind), self.quantity, system, options], default=str)
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    @property
    def stem(self) -> str:
        """Names its result. A job that tries cells shares its key with the default program's."""
        return f"{self.key}-cells{self._cell_digits}" if self._tries_cells else self.key

    @property
    def _tries_cells(self) -> bool:
        """Whether it leaves the method open, for exponents on one attractor."""
        named = {name for name, value in self.options.items() if value is not None}
        return named - {"digits"} == {"around"} and not Quantity.parse(self.quantity).observable

    @property
    def _cell_digits(self) -> Any:
        return self.options.get("digits", CELL_DIGITS)

    @property
    def memory(self) -> int:
        """About how many bytes the job takes at its peak, counted without building anything."""
        return OVERHEAD + self._cost.memory

    @property
    def seconds(self) -> float:
        """A rough time, good only for comparing jobs."""
        return 1 + self._cost.seconds

    @cached_property
    def _cost(self) -> Cost:
        try:
            settings = Settings.among(
                self.options, whole_part=self.options.get("k"), solver="builtin"
            )
            # Named past the check that it is installed: perhaps only the workers have the solver.
            object.__setattr__(settings, "solver", str(self.options.get("solver", "builtin")))
            cost = interface.forecast(self.system, Quantity.parse(self.quantity), settings)
        except LyapcoreError:  # Running the job reports the same error.
            return Cost(rows=0, memory=0, seconds=0)
        if self._tries_cells:
            return Cost(cost.rows, max(cost.memory, COST.memory), cost.seconds + COST.seconds)
        return cost

    def run(self, *, progress: Progress | None = None, checkpoint: Path | None = None) -> Bound:
        """Compute the bound, in this process.

        >>> lc.Job(lc.ODE("x' = x - x^3"), "mean(x^2)", {"degree": 2}).run()
        <Bound: mean(x^2) <= 1.000..., certified>
        """
        (function, arguments), system = self._call(), self.system
        if point := self.options.get("around"):
            with watched(progress):
                system = fitting.around(system, point)
        elif self.options.get("method") == CELLS and not system.observed:
            raise InputError("Cells cover one attractor. Give around, a point that goes to it.")
        solve = partial(function, system, *arguments, progress=progress, checkpoint=checkpoint)
        if not self._tries_cells:
            return solve(**self._bound_options)
        covered = no_bound(Quantity.parse(self.quantity), "The time ran out.")
        with suppress(OutOfTime), within(CELL_SECONDS):
            covered = solve(method=CELLS, digits=self._cell_digits)
        if covered.certificate and covered.certificate.claim.invariant:
            return covered
        # A cover that does not trap says no more than a region does, so the lower bound wins.
        try:
            return min(solve(**self._bound_options), covered, key=lambda bound: bound.value)
        except TooLargeError:
            if covered.certificate:
                return covered
            raise

    def is_about(self, claim: Claim) -> bool:
        """Whether a checked claim concerns this quantity of this system, or of its attractor.

        >>> job = lc.Job(lc.ODE("x' = x - x^3"), "M_1")
        >>> job.is_about(job.run().certificate.claim)
        True
        """
        _, equations, domain, dimension = self.system.identity  # The equations show the kind.
        fitted = self.options.get("around") and OBSERVED in claim.remarks
        same = (claim.quantity, claim.equations, claim.tangent_dimension) == (
            self.spelling,
            equations,
            dimension,
        )
        names_cells = self.options.get("method") == CELLS
        if claim.method == CELLS or names_cells:  # The cover takes the place of any domain.
            return same and claim.method == CELLS and (names_cells or self._tries_cells)
        return same and (set(domain) <= set(claim.domain) if fitted else domain == claim.domain)

    @property
    def spelling(self) -> str:
        """The quantity as a bound or a claim names it."""
        observable, system = Quantity.parse(self.quantity).observable, self.system
        return str(mean(system.polynomial(observable), system)) if observable else self.quantity

    @property
    def _bound_options(self) -> Mapping[str, Any]:
        return {name: value for name, value in self.options.items() if name != "around"}

    def _call(self) -> tuple[Callable[..., Bound], tuple[Any, ...]]:
        quantity = Quantity.parse(self.quantity)
        if quantity.kind == "sum":
            return interface.bound_exponent_sum, (quantity.k,)
        if quantity.kind == "average":
            return interface.bound_average, (quantity.observable,)
        return interface.bound_dimension, ()


def plain(value: Any) -> Any:
    """A NumPy number as Python's, and a path as text, which a worker on any system can read."""
    if isinstance(value, PurePath):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value

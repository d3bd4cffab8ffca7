"""Upper bounds on the Lyapunov dimension.

Every route shows that M_(k+1) <= m < 0 and that (1 - s) M_k + s M_(k+1) <= rate for some s. Mixing
the two gives a B with (1 - B) M_k + B M_(k+1) <= 0, and then d_L <= k + B.
"""

import math
from typing import Any

from flint import fmpq

from lyapcore.bounds.cost import uses_shift
from lyapcore.bounds.exponents import check_lower
from lyapcore.bounds.growth import Growth, quotable
from lyapcore.bounds.result import Bound, NoBound
from lyapcore.bounds.settings import Location, Progress, Settings
from lyapcore.bounds.shifted import Shifted
from lyapcore.bounds.sphere import Sphere
from lyapcore.bounds.tangent import augment
from lyapcore.bounds.task import Task, just_below
from lyapcore.checks import whole
from lyapcore.dynamics.equilibria import equilibria
from lyapcore.dynamics.ode import ODE


def bound_dimension(
    system: ODE,
    *,
    k: int | None = None,
    combined: bool = True,
    method: str = "sphere",
    degree: int = 2,
    tangent_degree: int = 2,
    total_degree: int | None = None,
    digits: int = 6,
    lower: float | None = None,
    solver: str = "builtin",
    certify: bool = True,
    absorb: bool = True,
    split: bool = True,
    progress: Progress | None = None,
    checkpoint: Location = None,
    export: Location = None,
) -> Bound:
    """An upper bound on the Lyapunov dimension d_L, over all trajectories.

    Args:
        k: The whole part of the bound. By default, the least for which M_(k+1) < 0 is shown.
        combined: Bound k-volumes and (k+1)-volumes in one program (C2 or C4 of Parker and
            Goluskin). If False, use k + B_k / (B_k - B_(k+1)) from two separate bounds, which is
            cheaper, and as sharp if one orbit attains both.
        lower: A dimension that some trajectory attains.

    The other options are those of bound_exponent_sum.
    """
    options = (digits, solver, certify, absorb, split, progress, checkpoint, export)
    task = Task(system, Settings(method, degree, tangent_degree, total_degree, *options))
    k = None if k is None else whole("k", k, 0, system.dimension - 1)
    check_lower(lower)
    try:
        return _Dimension(task, lower).bound(k, combined)
    except NoBound as why:
        return task.no_bound("d_L", why)


class _Dimension:
    def __init__(self, task: Task, lower: float | None) -> None:
        self.task = task
        self._sums: dict[int, list[Growth]] = {}
        search = lower is None and task.settings.method == "shifted"
        self.orbits = task.orbits if search else equilibria(task.system)
        self.lower = max([lower or 0.0, *(orbit.dimension for orbit in self.orbits)])

    def bound(self, k: int | None, combined: bool) -> Bound:
        k = self._least_contracting() - 1 if k is None else k
        contraction = self._sum(k + 1)
        m = self._contraction_rate(k + 1)
        growths: list[Growth] = []
        proofs: list[Any] = []
        if k and combined:
            growths, proofs = self._together(k)
        elif k:
            growths = self._sum(k)
            proofs = [g.proof for g in growths]
        mixed = [
            (g.rate - g.weight * m) / (g.rate - m) if g.rate > 0 else g.weight for g in growths
        ]
        value = quotable(k + max(mixed, default=fmpq(0)))
        if value > k + 1 - fmpq(1, 10**6):
            raise NoBound(
                f"These degrees show only that d_L < {k + 1}, because M_{k + 1} < 0. "
                "Raise the degree."
            )
        parts = {
            "claim": {"quantity": "dimension", "k": k, "value": value},
            "contraction": [g.proof for g in contraction],
            "proofs": proofs,
        }
        return self.task.conclude("d_L", value, growths + contraction, parts, lambda o: o.dimension)

    def _sum(self, k: int) -> list[Growth]:
        if k not in self._sums:
            attained = max((orbit.sums[k] for orbit in self.orbits), default=None)
            self._sums[k] = self.task.exponent_sum(k, lambda: attained)
        return self._sums[k]

    def _contraction_rate(self, k: int) -> fmpq:
        growths = self._sum(k)
        if (rate := max(g.rate for g in growths)) < 0:
            return rate
        if k == self.task.system.dimension and not any(g.solves for g in growths):
            kind = "preserves" if rate == 0 else "expands"
            raise NoBound(f"The flow {kind} volume, so no dimension bound applies.")
        if self.lower >= k:
            raise NoBound(
                f"{k}-volumes do not shrink on some trajectory, so no bound below {k} applies."
            )
        raise NoBound(
            f"A bound needs M_{k} < 0, and these degrees reach only about {float(rate):.4g}. "
            "Raise the degree; but if some trajectory does not contract, no bound applies."
        )

    def _least_contracting(self) -> int:
        """The least k with a negative bound on M_k, or the system's dimension if there is none."""
        k = self.task.system.dimension
        self._contraction_rate(k)
        while k - 1 > max(math.floor(self.lower), 0):
            try:
                self._contraction_rate(k - 1)
            except NoBound:
                break
            k -= 1
        return k

    def _together(self, k: int) -> tuple[list[Growth], list[Any]]:
        """A bound for each pair of pieces. A piece that never grows needs no partner."""
        task, growths, proofs = self.task, list[Growth](), list[Any]()
        for piece in task.division.pieces(k):
            alone = task.constant_growth(augment(task.stage, [piece]))
            if alone and (alone.rate <= 0 or not any(g.solves for g in self._sum(k + 1))):
                growths.append(alone)
                proofs.append(alone.proof)
                continue
            spaces = [augment(task.stage, [piece, other]) for other in task.division.pieces(k + 1)]
            task.ready(spaces)
            for space in spaces:
                if uses_shift(space, task.settings):
                    floors = [self.lower - k, -1e-300, *(just_below(g.weight) for g in growths)]
                    growths.append(Shifted(space, task.settings).dimension(max(floors)))
                else:
                    growths.append(Sphere(space, task.settings).dimension())
                task.solves += growths[-1].solves
            proofs.append([g.proof for g in growths[-len(spaces) :]])
        return growths, proofs

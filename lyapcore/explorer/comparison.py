"""One upper bound beside the orbit that comes nearest to it."""

import html
import math
from dataclasses import dataclass

from matplotlib.axes import Axes

from lyapcore.arguments import whole
from lyapcore.bounds.covered import by_cells, no_bound
from lyapcore.bounds.interface import bound_exponent_sum
from lyapcore.bounds.result import SHOWN_DIGITS, Bound, M, Status, proviso, spell_degrees
from lyapcore.bounds.settings import CELLS, DEFAULT_METHOD, Settings
from lyapcore.checker.wording import legible
from lyapcore.errors import InputError, NoBound
from lyapcore.model.system import System, check_system
from lyapcore.orbits.orbit import Orbit
from lyapcore.orbits.search import known_orbits
from lyapcore.plots import plot_orbit, plot_scope
from lyapcore.progress import OutOfTime, Progress, watched
from lyapcore.text import decimal_below

CELL_DIGITS, CELL_SECONDS, FOR_REFINING = 3, 30, 0.7
"""What cells aim for, how long someone at the controls will wait, and the share for refining."""


@dataclass(frozen=True, repr=False)
class Comparison:
    """An upper bound on M_k, and the equilibrium or periodic orbit with the largest M_k found."""

    system: System
    k: int
    bound: Bound
    witness: Orbit | None
    remark: str = ""

    @property
    def lower(self) -> float:
        """The witness's M_k, which is numerical; minus infinity if there is no witness."""
        return self.witness.sums[self.k] if self.witness else -math.inf

    @property
    def gap(self) -> float:
        return self.bound.value - self.lower

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The long-time states of some trajectories, any cover or region, and the witness."""
        ax = plot_scope(self.system, [self.bound], ax=ax)
        if self.witness:
            plot_orbit(self.witness, label=f"witness ({self.witness.kind})", ax=ax)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="x-small")
        return ax

    def __repr__(self) -> str:
        upper = f"{self.bound.text}, {self.bound.status}{proviso([self.bound])}"
        lower = decimal_below(self.lower, SHOWN_DIGITS)
        return f"<Comparison: {lower} <= max {self.bound.quantity} <= {upper}>"

    def _repr_html_(self) -> str:
        bound, name = self.bound, f"<i>M</i><sub>{self.k}</sub>"
        upper, reason = "<b>No bound.</b>", html.escape(bound.reason)
        if bound.status is not Status.NO_BOUND:
            upper = f"<b>{name} ≤ {bound.text}</b>, {bound.status}, for {html.escape(bound.scope)}."
        lower = "None was found."
        if self.witness:
            at_rest = {"equilibrium": "at an equilibrium", "fixed point": "at a fixed point"}
            where = at_rest.get(
                self.witness.kind, f"on an orbit of period {self.witness.period:.5g}"
            )
            lower = f"{name} = {decimal_below(self.lower, SHOWN_DIGITS)}, numerically, {where}."
        rows = {"Upper bound": f"{upper} {reason}", "Witness": lower}
        if remarks := (*filter(None, [self.remark]), *self.system.remarks, *bound.remarks):
            rows["Note"] = html.escape(" ".join(dict.fromkeys(remarks)))
        if math.isfinite(self.gap):
            rows["Gap"] = f"{self.gap:.2g}"
        lines = (f"<b>{head}:</b> {text}" for head, text in rows.items())
        caption = caption_of(self.system, self.k, bound.method, bound.degree, bound.tangent_degree)
        return f"<p>{'<br>'.join([f'<i>{html.escape(caption)}</i>', *lines])}</p>"


def compare(
    system: System,
    k: int = 1,
    *,
    method: str = DEFAULT_METHOD,
    degree: int = 2,
    tangent_degree: int = 2,
    progress: Progress | None = None,
) -> Comparison:
    """Bound M_k from above and from below. The options are those of bound_exponent_sum.

    Cells aim for 3 digits within 30 seconds, and their witness lies in their cover.

    >>> from lyapcore.explorer import compare
    >>> round(compare(lc.ODE("x' = x - x^3")).lower, 6)
    1.0
    """
    check_system(system)
    k = whole("k", k, 1, system.dimension)
    if method == CELLS:
        Settings(method=method, degree=degree, tangent_degree=tangent_degree).suited_to(system.law)
        with watched(progress, CELL_SECONDS):
            return _on_cover(system, k)
    if progress:
        progress("looking for orbits")
    witness = max(known_orbits(system), key=lambda orbit: orbit.sums[k], default=None)
    bound = bound_exponent_sum(
        system,
        k,
        method=method,
        degree=degree,
        tangent_degree=tangent_degree,
        lower=witness.sums[k] if witness and witness.sums[k] > -math.inf else None,
        progress=progress,
    )
    return Comparison(system, k, bound, witness)


def _on_cover(system: System, k: int) -> Comparison:
    if not system.observed:
        raise InputError("Cells cover one attractor. Choose it first, with lyapcore.around.")
    late = no_bound(M(k), f"No cover was found and checked within {CELL_SECONDS} seconds.")
    try:
        bounds, orbits, _ = by_cells(system, [M(k)], CELL_DIGITS, FOR_REFINING)
    except NoBound as why:
        return Comparison(system, k, no_bound(M(k), why), None)
    except OutOfTime:
        return Comparison(system, k, late, None)
    return Comparison(system, k, bounds.get(M(k), late), max(orbits, key=M(k).on, default=None))


def caption_of(system: System, k: int, method: str, degree: int, tangent_degree: int) -> str:
    """The whole question in one line, so that an answer cannot be taken for another's."""
    values = legible("".join(f", {name} = {x}" for name, x in system.parameters.items()))
    degrees = spell_degrees(method, degree, tangent_degree)
    how = "by cells" if method == CELLS else f"{method} method, {degrees}"
    return f"{system.name or 'Your system'}{values}; k = {k}, {how}"

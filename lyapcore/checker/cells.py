"""The rules for a certificate with cells, and its claim. docs/cells-checker.md has the argument."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import comb, floor
from typing import Any

from flint import fmpq

from lyapcore.checker.budget import limit, spend
from lyapcore.checker.claim import CORNERS, Claim, meaning_of, note_on_rounding
from lyapcore.checker.decoding import integer, listed, number, require, sized
from lyapcore.checker.hypotheses import Hypotheses
from lyapcore.checker.lifting import read_rounded
from lyapcore.checker.proved import pay_for_text
from lyapcore.checker.scope import Scope, circles
from lyapcore.checker.terms import Rounded
from lyapcore.checker.validated.cover import Cover, arrival, follow, wholes
from lyapcore.checker.validated.gauges import Graph, excess, weights
from lyapcore.checker.validated.grid import OUTSIDE
from lyapcore.checker.validated.tape import coordinates
from lyapcore.checker.wording import angles_of, describe, legible, plain, short

POTENTIAL_UNIT = 2.0**-30
ARITHMETIC = "The check used IEEE double precision, with a bound on every rounding error."
FLIGHTS = (
    "A flight follows a trajectory from a cell to the plane that the certificate names for that "
    "cell. It ends in the cover if it lands in a cell there, from which the next flight starts."
)
TRAPS = "It is proved that each flight ends in the cover again, so these trajectories are bounded."
LEAKS = (
    "Some flights may end outside the cover, so it is not proved to trap. That any trajectory "
    "stays in it is not part of the claim."
)
MAP_TRAPS = "It is proved that the map takes the cover into itself."
MAP_LEAKS = (
    "The map may take points out of the cover, so it is not proved to trap. That any trajectory "
    "stays in it is not part of the claim."
)


@dataclass(frozen=True, kw_only=True)
class ProvedOnCover:
    """A theorem: a quantity is at most `value` on the trajectories that stay in the cover.

    Attributes:
        quantity: "sum" for M_k, or "dimension" for d_L with the whole part k.
        traps: Every trajectory that starts in the cover stays in it.
        start: A point whose trajectory enters the cover, if one was checked.
        converges: Each of these trajectories tends to a stable orbit.
        rounded: The certificate's note on its constants. It is no part of the theorem.
    """

    cover: Cover
    quantity: str
    k: int
    value: fmpq
    traps: bool
    start: list[fmpq] | None
    converges: bool
    rounded: Sequence[Rounded]


def check_cells(data: Any) -> ProvedOnCover:
    cover, graph, traps = follow(data)
    system, claim = cover.atlas.dynamics.system, data["claim"]
    unconstrained = len(system.equalities) == (0 if system.lift else len(circles(system)))
    require(unconstrained and not system.inequalities, "cells have no rule for a domain")
    n, d, value = system.dimension, cover.atlas.d, number(claim["value"])
    limit(len(listed(data["gauges"])), 2, "gauges")
    rates = dict(_checked(graph, gauge) for gauge in data["gauges"])
    neutral = n - d  # The flow's own direction, if planes of the state leave it out.
    if claim["quantity"] == "sum":
        k = integer(claim["k"], 1, n)
        known = rates | {fmpq(0): fmpq(0)}
        orders = [fmpq(j) for j in (k - neutral, k) if j <= d]
        require(all(j in known and known[j] <= value for j in orders), "the stated sum is too low")
    else:
        require(claim["quantity"] == "dimension", "the quantity is unknown")
        k = integer(claim["k"], 0, n - 1)
        shrinking = [order if order > 1 else 0 for order, rate in rates.items() if rate < 0]
        require(shrinking and neutral + min(shrinking) <= value, "the stated dimension is too low")
        require(floor(value) == k, "the dimension has another whole part")
    start = None
    if "start" in data:
        require(traps, "the cover does not trap")
        start = _checked_start(cover, data["start"])
    contracts = any(order <= 1 and rate < 0 for order, rate in rates.items())
    return ProvedOnCover(
        cover=cover,
        quantity=claim["quantity"],
        k=k,
        value=value,
        traps=traps,
        start=start,
        converges=contracts and not coordinates(system).signs,
        rounded=read_rounded(data),
    )


def _checked(graph: Graph, gauge: Any) -> tuple[fmpq, fmpq]:
    """The order of some volumes, and a rate that their growth is proved not to exceed."""
    (count, d), rows = graph.cells.place.shape, graph.images.value.shape[1]
    order, rate = number(gauge["order"]), number(gauge["rate"])
    require(0 < order <= d and order.q < 2**100, "a gauge's order is out of range")
    needed, norms = [k for k in weights(order) if k < d], {}
    for k, entries in zip(needed, sized(gauge["norms"], len(needed))):
        size = comb(d, k)
        spend(len(graph.tails) * 100 * size**3 * rows, count * 64 * size**2 * rows)
        norms[k] = wholes(entries, size * size).reshape(count, size, size).astype(float)
    spend(0, 150 * len(graph.tails))
    potential = wholes(gauge["potential"], 1).reshape(count).astype(float) * POTENTIAL_UNIT
    holds = (excess(graph, order, float(rate), norms, potential) <= 0).all()
    require(holds, "a flight stretches more than its gauge allows")
    return order, rate


def _checked_start(cover: Cover, start: Any) -> list[fmpq]:
    atlas, system = cover.atlas, cover.atlas.dynamics.system
    point = [*map(number, sized(start["point"], system.dimension))]
    target = integer(start["target"], 0, len(atlas.planes) - 1)
    image, work = arrival(atlas, point, integer(start["duration"], 0, 2**52), target)
    spend(work)
    arrives = image.is_sound.all() and OUTSIDE not in cover.met_by(image)[1]
    require(arrives, "the point's trajectory may miss the cover")
    return point


def _remarks(theorem: ProvedOnCover) -> list[str]:
    system = theorem.cover.atlas.dynamics.system
    if system.discrete:
        remarks = [MAP_TRAPS if theorem.traps else MAP_LEAKS]
    else:
        remarks = [FLIGHTS, TRAPS if theorem.traps else LEAKS]
    if theorem.start is not None:
        values = zip(system.variables, theorem.start)
        where = ", ".join(f"{plain(x)} = {short(c)}" for x, c in values)
        when = " at t = 0" if coordinates(system).frequencies else ""
        remarks.append(f"It is proved that the trajectory from {where}{when} enters the cover.")
    if coordinates(system).signs:
        remarks.append(CORNERS)
    if theorem.converges:
        sink = _sink(theorem.cover)
        remarks.append(f"It is proved that each of them converges to {sink}: none is chaotic.")
    return remarks


def _sink(cover: Cover) -> str:
    system = cover.atlas.dynamics.system
    if system.discrete:
        return "a stable fixed point or cycle"
    at_rest = cover.atlas.d == system.dimension and not coordinates(system).frequencies
    return "a stable equilibrium" if at_rest else "a stable periodic orbit"


def worded_cover(theorem: ProvedOnCover) -> Claim:
    """The theorem in words. Nothing here reads the certificate."""
    cover, value, traps, rounded = theorem.cover, theorem.value, theorem.traps, theorem.rounded
    system, remarks = cover.atlas.dynamics.system, _remarks(theorem)
    pay_for_text(system)
    words = Hypotheses.of(system, Scope.of_flights(system))
    lines = [*map(legible, _described(cover))]
    stays = (
        "that stays in the cover for ever"
        if system.discrete
        else "whose flights all end in the cover"
    )
    scope = f"every trajectory {'that starts in the cover' if traps else stays}"
    quantity, meaning = meaning_of(theorem.quantity, theorem.k)
    return Claim(
        quantity=quantity,
        exact=Fraction(int(value.p), int(value.q)),
        equations=describe(system)[0],
        domain=(" ".join(line.strip() for line in lines),),
        tangent_dimension=system.dimension,
        scope=f"{scope}, {words.directions}" if words.directions else scope,
        _counted=words.directions,
        box=None,
        meaning=meaning,
        method="cells",
        degree=0,
        tangent_degree=2,
        setting=(*words.setting, *lines),
        remarks=(*remarks, ARITHMETIC, *([note_on_rounding(rounded)] if rounded else [])),
        invariant=traps,
        discrete=system.discrete,
        rounded=bool(rounded),
    )


def _described(cover: Cover) -> list[str]:
    """Where the cells are, roughly. The certificate lists them."""
    dynamics, cells = cover.atlas.dynamics, cover.cells
    system, box, n = dynamics.system, dynamics.box, dynamics.n
    names, forced = [*map(plain, system.variables[:n]), "t"], coordinates(system).frequencies

    def shown(i: int, z: float, extent: float = 1.0) -> str:
        """With enough digits to tell apart the ends of a side of that extent."""
        x, length = box.low[i][0] + box.width[i][0] * z, box.width[i][0] * extent
        return f"{x:.{min(max(len(str(int(abs(x) / length))) + 1, 4), 17)}g}"

    count = f"{len(cells.plane):,} cell{'s' * (len(cells.plane) > 1)}"
    lines = [f"and the cover of {count} that the certificate lists exactly, which spans roughly"]
    for number_, plane in enumerate(cover.atlas.planes):
        if (here := cells.plane == number_).any():
            half = cells.widths[here, None] / 2
            low, high = (cells.centres[here] - half).min(0), (cells.centres[here] + half).max(0)
            parts = [f"{names[plane.axis]} ~ {shown(*plane)}"] if forced or plane.axis < n else []
            for i, a, b in zip(dynamics.within(plane), low, high):
                parts.append(f"{shown(i, a, b - a)} <= {names[i]} <= {shown(i, b, b - a)}")
            lines.append(f"    {', '.join(parts)}")
    if angles := angles_of(coordinates(system)) + ["the forcing's phase"] * bool(forced):
        lines.append(f"with {', '.join(angles)} taken modulo whole turns, here and in what follows")
    return lines

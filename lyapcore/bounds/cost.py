"""What a bound will cost, known before anything is built."""

from collections.abc import Iterable
from dataclasses import dataclass

from lyapcore.bounds import shifted, sphere
from lyapcore.bounds.settings import Settings
from lyapcore.bounds.tangent import Bundle
from lyapcore.sdp import memory_needed, seconds_needed
from lyapcore.sdp.machine import require_memory
from lyapcore.sos import Space
from lyapcore.sos.size import estimate

BYTES_PER_MONOMIAL = 100
"""Assembly lists every monomial once, before symmetry and equalities reduce them."""


@dataclass(frozen=True)
class Cost:
    """The rows of the largest SDP, the peak memory in bytes, and rough seconds on two cores.

    The shifted method takes these seconds for each B that it tries: once if the bound is sharp.
    """

    rows: int
    memory: int
    seconds: float


def cost_of(bundles: Iterable[Bundle], settings: Settings, observable_degree: int = 0) -> Cost:
    """The cost of solving one program on each bundle, one after another."""
    rows, memory, seconds = 0, 0, 0.0
    modules: tuple[Space, ...]
    for bundle in bundles:
        if uses_shift(bundle, settings):
            modules = shifted.spaces(bundle, settings)[1:]
        else:
            modules = sphere.spaces(bundle, settings, observable_degree)[1:]
        counts, orders = zip(*(estimate(bundle.region, squares) for squares in modules))
        sizes = [order for part in orders for order in part]
        listing = BYTES_PER_MONOMIAL * modules[-1].products().filled().dimension
        rows = max(rows, sum(counts))
        memory = max(memory, listing + memory_needed(counts, sizes, solver=settings.solver))
        seconds += seconds_needed(counts, sizes, solver=settings.solver)
    return Cost(rows, memory, seconds)


def uses_shift(bundle: Bundle, settings: Settings) -> bool:
    """With one direction or none to grow in, the methods agree, and the sphere needs no search."""
    if "sphere" not in bundle.law.methods:
        return bool(bundle.factors)
    return settings.method != "sphere" and bool(bundle.factors) and bundle.factors[0].rank > 1


def refuse_if_too_large(cost: Cost, settings: Settings) -> None:
    remedy = "Lower degree"
    if settings.method == "sphere" and settings.tangent_degree:
        remedy += ' or tangent_degree, or try method="shifted"'
    rows = f"{cost.rows:,}" if cost.rows < 10**9 else f"{cost.rows:.1e}"
    program = f"With the solver {settings.solver!r}, a program of about {rows} rows"
    require_memory(cost.memory, program, f"{remedy}.")

"""A proof, if one is cheap, that a map takes its whole domain into itself."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from math import comb, prod

from lyapcore.algebra.polynomials import Polynomial, rational
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.stepper import Stepper
from lyapcore.model.system import System
from lyapcore.progress import tell
from lyapcore.proofs.certificate import Decomposition, InwardProof, Squares, Wall
from lyapcore.proofs.minimum import Minimum
from lyapcore.regions.absorbing import prove_box
from lyapcore.regions.leading import module_among
from lyapcore.regions.scaled import HIGHEST_IMAGE
from lyapcore.sos import Region

MOST_MONOMIALS = 500
SAMPLES = 500


@lru_cache(maxsize=32)
def prove_inward(system: System, absorb: bool) -> InwardProof | None:
    """That each inequality of the domain holds at the image of each of its points."""
    scaled, stated = prove_box(system, absorb), system.stated
    law, given = scaled.law, [*map(scaled.units.substitute, stated.inequalities)]
    if scaled.traps or stated.equalities or not (scaled.boxed and given):
        return None
    if not all(law.has_image(g, HIGHEST_IMAGE) for g in given):
        return None
    stepper = Stepper(system, scaled.units)
    states = sample_domain(system, stepper.centre, stepper.radius, SAMPLES)
    exact = ([*map(rational, x)] for x in states.tolist())
    point = next((x for x in exact if all(g(*x) >= 0 for g in stated.inequalities)), None)
    if point is None or (stepper.inequalities(stepper.field(stepper.scaled(states))) < -1e-9).any():
        return None
    walls, region = [], replace(scaled.region, symmetries=())
    for g in given:
        tell("proving the region invariant")
        factors, rest = _divided(g + law.change(g), given)
        if (proof := _square(rest, region) or _positive(rest, region)) is None:
            return None
        walls.append(Wall(factors, rest, proof))
    return InwardProof(walls, point[: system.dimension])


def _degree(p: Polynomial) -> int:
    return int(p.total_degree())


def _divided(p: Polynomial, constraints: Sequence[Polynomial]) -> tuple[list[int], Polynomial]:
    """Take out the constraints that divide p. With them it touches 0, and leaves no margin."""
    factors: list[int] = []
    for i, g in enumerate(constraints):
        while _degree(p) >= _degree(g) > 0 and not p % g:
            factors, p = [*factors, i], p // g
    return factors, p


def _square(p: Polynomial, region: Region) -> Decomposition | None:
    """The evidence if p is a perfect square, as where an image just touches the domain's edge."""
    weight, factors = p.factor_squarefree()
    if weight < 0 or any(times % 2 for _, times in factors):
        return None
    one = p.context().constant(1)
    root = prod((q ** (times // 2) for q, times in factors), start=one)
    return Decomposition(region.group, [Squares(one, [root], [[1]], [weight])])


def _positive(p: Polynomial, region: Region) -> Decomposition | None:
    n, unit = region.size, max(map(abs, p.coeffs()))
    lowest = max(map(_degree, (p, *region.inequalities)))
    for degree in range(lowest + lowest % 2, lowest + 6, 2):
        if comb(n + degree, n) > MOST_MONOMIALS:
            break
        least = Minimum(p / unit, module_among(region, degree, n))
        if least.value > 100 * least.result.error + 1e-9:
            return least.rounded(least.value / 4).decomposition * unit
    return None

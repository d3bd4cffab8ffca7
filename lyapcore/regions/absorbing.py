"""Find and prove a box that holds every trajectory in the long run.

First a ball: around the domain if that is bounded, and otherwise around an absorbing set
{W <= 0}, whose change is below -rate * W. No error is tolerable on an unbounded set, so these
identities are made exact. Then the ball is tightened to a box, side by side. The terms of a
lift take no part in the ball, and enter the box afterwards.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from flint import fmpq

from lyapcore.algebra.polynomials import Polynomial, ring, total
from lyapcore.checker.decoding import HIGHEST_DEGREE
from lyapcore.dynamics.sampling import sample_domain
from lyapcore.dynamics.survey import survey
from lyapcore.errors import NoTrajectory, NotSmooth
from lyapcore.model.system import System
from lyapcore.model.units import Units
from lyapcore.progress import tell
from lyapcore.proofs.certificate import BoxProof, Trap
from lyapcore.proofs.minimum import Minimum
from lyapcore.proofs.projection import Identity, project
from lyapcore.regions.leading import invariants, module_among, reach
from lyapcore.regions.scaled import ScaledSystem, symmetric_box
from lyapcore.regions.terms import USABLE, box_terms, prove_signs
from lyapcore.sdp import Outcome
from lyapcore.sos import Affine, Module, Program, Region, Result

DEGREES = (2, 4, 6)
MOST_MONOMIALS = 1400
"""No identity with more terms than this is tried beyond the lowest degree."""
FEW_MONOMIALS = 100
RATES = [fmpq(1, 2**j) for j in range(14)]
"""Rates of absorption to try, relative to the system's typical rate."""
ROOMY = 8
"""A domain so many times wider than the dynamics is searched for an absorbing set too."""
SMALLEST_RADIUS = 1 / 8
"""Relative to the guessed scale. A stable equilibrium would allow any radius."""


@lru_cache(maxsize=32)
def prove_box(system: System, absorb: bool) -> ScaledSystem:
    """The system scaled to a proved box. If there is none, the result is not `boxed`."""
    guess = ScaledSystem.guess(system)
    try:
        guess = replace(guess, signs=prove_signs(guess))
        for ball in _balls(guess, absorb):
            if (scaled := ball.prove()) is not None:
                return box_terms(_tighten(scaled))
    except NotSmooth as why:
        return replace(guess, obstacle=str(why))
    return guess


def why_unbounded(system: System, *, numerical: bool = True) -> str:
    """What to tell a user whose system has no proved absorbing set.

    `numerical` says whether the user's function has the option `absorb`.
    """
    seen = survey(system)
    escape = "some trajectories appear to escape to infinity, and " if seen.escapes else ""
    advice = (
        f"The domain is not known to be bounded: {escape}no absorbing set was found. Give a "
        "bounded region as the domain, or fit one with `around`, for a proof about the "
        "trajectories that stay in it"
    )
    if len(seen.states) and system.dimension <= 6:
        angles = [system.variables[i] for i in system.lift.turns]
        sides = zip(system.variables[: system.dimension], seen.centre, 1.25 * seen.radius)
        box = ", ".join(f'"{_side(x, c, r)}"' for x, c, r in sides if x not in angles)
        advice += f" (those that were seen to stay bounded lie within {box})"
    other = "; or pass absorb=False, for a numerical bound on the bounded trajectories"
    return f"{advice}{other * numerical}."


def _side(name: str, centre: float, radius: float) -> str:
    step = 10.0 ** math.floor(math.log10(radius / 2))
    low, high = math.floor((centre - radius) / step), math.ceil((centre + radius) / step)
    return f"{low * step:.12g} <= {name} <= {high * step:.12g}"


@dataclass
class _Ball:
    """The program: R^2 - |u|^2 + W >= 0 and -dW/dt - rate * W > 0, or the first with W = 0."""

    scaled: ScaledSystem
    basis: list[Polynomial]
    modules: list[Module]
    rate: fmpq
    radius_squared: float = math.inf

    def minimise(self) -> "_Ball":
        program = Program(self.scaled.size, trusted=True)
        R2 = program.scalar(at_least=-1)
        result = self._solve(program, self._identities(fmpq(0)), R2)
        # Only a guide is needed here: the proof comes from a second, well-posed solve.
        usable = result.outcome is Outcome.OPTIMAL or (
            result.outcome is Outcome.STALLED and result.solution.infeasibility < 1e-6
        )
        return replace(self, radius_squared=result.value(R2) if usable else math.inf)

    def prove(self) -> ScaledSystem | None:
        """The system within a slightly larger ball, where the Gram matrices can be definite."""
        scaled, n, base = self.scaled, self.scaled.size, self.scaled.system.lift.base
        least = max(math.sqrt(max(self.radius_squared, 0)) * 1.02, SMALLEST_RADIUS)
        R = symmetric_box(scaled.system.symmetries, np.full(n, -least), np.full(n, least)).radius[0]
        identities = self._identities(R**2)
        result = self._solve(Program(n, trusted=True), identities, Affine.of(ring(n).constant(0)))
        if result.outcome not in USABLE or (exact := project(result, identities)) is None:
            return None
        coefficients, decompositions = exact
        # The checker meets this step in the system's own coordinates.
        u = [(x - c) / r for x, c, r in zip(scaled.u, scaled.units.centre, scaled.units.radius)]
        ball, trap = decompositions[0].substitute(u) * R**-2, None
        if self.basis:
            W = total([c * p for c, p in zip(coefficients, self.basis)], n) / R**2
            decrease = decompositions[1].substitute(u) * (scaled.rate / R**2)
            trap = Trap(W=W.compose(*u), rate=self.rate * scaled.rate, decrease=decrease)
            scaled = replace(scaled, traps=(-W,))
        radius = tuple(R * r for r in scaled.units.radius)
        proof = BoxProof(centre=scaled.units.centre, radius=radius, ball=ball, trap=trap)
        return scaled.zoom(Units((fmpq(0),) * n, (R,) * n, fmpq(1)), proof, base)

    def _identities(self, R2: fmpq) -> list[Identity]:
        scaled = self.scaled
        squares = [u**2 for u in scaled.u[: scaled.system.lift.base]]
        ball = Identity(R2 - total(squares, scaled.size), self.basis)
        fall = [-scaled.law.change(p) / scaled.rate - self.rate * p for p in self.basis]
        margin = ring(scaled.size).constant(self.rate * R2 / 1024)
        return [ball, Identity(-margin, fall)] if self.basis else [ball]

    def _solve(self, program: Program, identities: list[Identity], R2: Affine) -> Result:
        unknowns = program.new_unknowns(len(self.basis))
        extras: list[Affine | int] = [R2, 0]
        for identity, module, extra in zip(identities, self.modules, extras):
            parts = [Affine.of(p, j) for p, j in zip(identity.parts, unknowns)]
            program.require(Affine.sum([Affine.of(identity.known), *parts]) + extra, module)
        what = "an absorbing set" if self.basis else "a ball around the domain"
        return program.minimize(R2, monitor=lambda *_: tell(f"proving a box: {what}"))


def _balls(scaled: ScaledSystem, absorb: bool) -> Iterator[_Ball]:
    """Feasible programs for a ball, the most promising first."""
    plain = replace(scaled.region, symmetries=())
    for ball in _domain_balls(scaled, plain):
        # A domain far wider than the dynamics spoils the scaling, and may hold a much smaller set.
        if absorb and ball.radius_squared > ROOMY**2 * scaled.size:
            near = tuple(g for g in plain.inequalities if not _is_remote(g))
            inner = _absorbing_balls(scaled, replace(plain, inequalities=near))
            yield from (b for b in inner if b.radius_squared < ball.radius_squared / 4)
        yield ball
    if absorb:
        yield from _absorbing_balls(scaled, plain)


def _is_remote(g: Polynomial) -> bool:
    """Whether g >= 0 holds with much to spare on the unit box."""
    middle = g(*[fmpq(0)] * g.context().nvars())
    return bool(ROOMY * sum(map(abs, (g - middle).coeffs()), fmpq(0)) < middle)


def _domain_balls(scaled: ScaledSystem, plain: Region) -> Iterator[_Ball]:
    domain, base = scaled.system.inequalities + scaled.system.equalities, scaled.system.lift.base
    count = max([base, *map(reach, domain)])
    constraints = [p for p in plain.inequalities + plain.equalities if reach(p) <= count]
    lowest = max([2, *(int(p.total_degree()) for p in constraints)])
    for degree in (lowest, lowest + 2) if constraints else ():
        if degree == lowest or _monomials(count, degree) <= MOST_MONOMIALS:
            ball = _Ball(scaled, [], [module_among(plain, degree, count)], fmpq(0)).minimise()
            if ball.radius_squared < -1 / 2:
                seen = survey(scaled.system)
                if not len(sample_domain(scaled.system, seen.centre, 2 * seen.radius, 1)):
                    raise NoTrajectory(
                        "The domain appears to be empty: its constraints contradict each other."
                    )
            elif ball.radius_squared < math.inf:
                yield ball


def _absorbing_balls(scaled: ScaledSystem, plain: Region) -> Iterator[_Ball]:
    n, region, law, base = scaled.size, scaled.region, scaled.law, scaled.system.lift.base
    everywhere = not (plain.inequalities or plain.equalities)
    if everywhere and law.volume_rate is not None and law.volume_rate >= 0:
        return  # All of space cannot flow into a bounded set without losing volume.
    waiting: list[_Ball] = []
    for degree in DEGREES:
        fall = law.degree_of_change(degree, base)
        if degree == DEGREES[0] or (
            _monomials(n, fall) <= MOST_MONOMIALS and fall <= HIGHEST_DEGREE
        ):
            modules = [module_among(plain, degree, base), module_among(plain, fall, n)]
            basis = invariants(region, degree, base, law.lost)
            found = _by_rate(_Ball(scaled, basis, modules, fmpq(0)))
            # One degree more usually gives a much tighter set, so it is tried if it is cheap.
            if (
                not waiting
                and _monomials(n, law.degree_of_change(degree + 2, base)) <= FEW_MONOMIALS
            ):
                waiting = found
                continue
            tighter = [
                b
                for b in found
                if all(b.radius_squared < 0.8 * w.radius_squared for w in waiting[:1])
            ]
            yield from tighter + waiting + found[len(tighter) :]
            waiting = []
    yield from waiting


def _by_rate(ball: _Ball) -> list[_Ball]:
    """Lower the rate until the ball stops shrinking. Too high a rate is infeasible."""
    found: list[_Ball] = []
    for j, rate in enumerate(RATES):
        # A set that absorbs at one rate does so at every lower one, so failures can be skipped.
        if not found and j > 4 and j % 3 != 1:
            continue
        trial = replace(ball, rate=rate).minimise()
        if trial.radius_squared < math.inf:
            found.append(trial)
        if len(found) > 1 and found[-1].radius_squared > max(0.99 * found[-2].radius_squared, 0):
            break
    return sorted(found, key=lambda b: b.radius_squared)[:3]


def _tighten(scaled: ScaledSystem) -> ScaledSystem:
    """Push each side of the unit box in as far as the constraints allow."""
    n, region, base = scaled.size, scaled.region, scaled.held
    ball = 1 - total([u**2 for u in scaled.u[:base]], n)
    region = Region(n, (*region.inequalities, ball), region.equalities)
    constraints = [p for p in region.inequalities + region.equalities if reach(p) <= base]
    module = module_among(region, max(int(p.total_degree()) for p in constraints), base)
    ends, decompositions = [], []
    for side in (sign * u for u in scaled.u[:base] for sign in (1, -1)):
        tell("proving a box: its sides")
        least = Minimum(side, module)
        if least.result.outcome not in USABLE:
            return scaled
        value, error, decomposition = least.rounded(budget=1e-4)
        ends.append(-value + error + 2**-10)
        decompositions.append(decomposition)
    ends += [1.0, 1.0] * (n - base)
    low, high = -np.array(ends[::2]), np.array(ends[1::2])
    box = symmetric_box(scaled.system.symmetries, np.minimum(low, high), np.maximum(low, high))
    sides = [w * (1 / box.radius[i // 2]) for i, w in enumerate(decompositions)]
    return scaled.zoom(box, BoxProof(centre=box.centre, radius=box.radius, sides=sides), base)


def _monomials(size: int, degree: int) -> int:
    return math.comb(size + degree + degree % 2, size)

"""Proofs about the terms of a lift: that each is smooth on the domain, lies in a box, and is tied.

The lifted equations hold for g(a + c) as well as for g(a). A tie is a thin band around the graph
of g, which shuts out the others.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
from flint import fmpq
from numpy.polynomial.polynomial import polyval

from lyapcore.algebra.polynomials import Floats, Polynomial, normalised, rational, total
from lyapcore.checker.terms import Term
from lyapcore.checker.wording import legible, written
from lyapcore.errors import NotSmooth
from lyapcore.model.lift import at
from lyapcore.model.units import Units
from lyapcore.parsing.functions import PARITY
from lyapcore.progress import tell
from lyapcore.proofs.certificate import BoxProof, Decomposition, SignProof, Squares
from lyapcore.proofs.minimum import Minimum
from lyapcore.proofs.projection import Identity, project
from lyapcore.regions.leading import module_among, reach
from lyapcore.regions.scaled import ScaledSystem, symmetric_box
from lyapcore.sdp import Outcome
from lyapcore.sos import Program, Region

USABLE = (Outcome.OPTIMAL, Outcome.STALLED)
MOST_MONOMIALS = 1400
"""In a program about one term, which should be quick beside the bound that it serves."""
TIE_DEGREES = (2, 4, 6)
"""In the term's argument. A higher one is used only if its band is much thinner."""
TIE_SAFETY, TIE_SLACK = 1.1, 2.0**-22
"""A band is wider than its sampled error by this factor and this amount, to be provable."""
LEAST_WEIGHT = 0.02
"""A tie's q must stay above this share of its largest value, or the band would bulge there."""
HIGHEST_TIE = 8
"""The degree of a tie in the state, beyond which few programs could use it."""
WIDEST_TIE, THIN_ENOUGH = 0.25, 1e-5
"""Half-widths of a band, relative to that of the term's box."""
_NODES, _SAMPLES = np.cos(np.pi * np.linspace(0, 1, 201)), np.cos(np.pi * np.linspace(0, 1, 8001))

Tie = tuple[list[fmpq], list[fmpq]]
"""The coefficients of p and q in p(v) + q(v) u >= 0, for the scaled argument v and value u."""


def prove_signs(scaled: ScaledSystem) -> tuple[SignProof, ...]:
    """That the argument of each singular term keeps one sign on the whole domain.

    Raises NotSmooth, with the remedy, if that cannot be shown.
    """
    system, proofs = scaled.system, []
    for count, term in enumerate(system.lift.terms):
        if term.is_singular:
            tell("proving that no term is singular")
            more, relations = system.lift.facts(count)
            known = (*system.inequalities, *more), (*system.equalities, *relations)
            signs = (1, -1) if term.is_reciprocal else (1,)
            if (proof := _sign(scaled, term.argument, signs, *known)) is None:
                raise NotSmooth(_why_singular(scaled, system.lift.base + count))
            proofs.append(proof)
    return tuple(proofs)


def _sign(
    scaled: ScaledSystem,
    a: Polynomial,
    signs: tuple[int, ...],
    inequalities: tuple[Polynomial, ...],
    equalities: tuple[Polynomial, ...],
) -> SignProof | None:
    n, units = scaled.size, scaled.units
    for sign, g in product(signs, inequalities):
        ratio = sign * a.leading_coefficient() / g.leading_coefficient()
        if ratio > 0 and (rest := sign * a - ratio * g).is_constant() and rest(*[0] * n) > 0:
            wall = Squares(g, [a**0], [[1]], [ratio])
            return SignProof(sign, rest(*[0] * n), Decomposition(Region(n).group, [wall]))
    gs, hs = (
        [normalised(units.substitute(p)) for p in part] for part in (inequalities, equalities)
    )
    region = Region(n, tuple(gs), tuple(hs))
    b, count = units.substitute(a), max(reach(a), scaled.system.lift.base)
    size = max(map(abs, b.coeffs()))
    for degree, sign in product(_degrees(region, b, count), signs):
        module, program = module_among(region, degree, count), Program(n, trusted=True)
        deficit = program.scalar(at_least=0)
        program.require(sign * b / size - 1 + deficit, module)
        result = program.minimize(deficit)
        if result.outcome not in USABLE or (least := 1 - result.value(deficit)) < 1e-7:
            continue
        floor = rational(Fraction(f"{0.9 * least * float(size):.1e}"))
        identity = Identity((sign * b - floor) / size, [])
        program = Program(n, trusted=True)
        program.require(identity.known, module)
        result = program.minimize(0)
        if result.outcome in USABLE and (exact := project(result, [identity])):
            # The checker meets this in the system's own coordinates.
            u = [(x - c) / r for x, c, r in zip(scaled.u, units.centre, units.radius)]
            return SignProof(sign, floor, exact[1][0].substitute(u) * size)
    return None


def _degrees(region: Region, p: Polynomial, count: int) -> list[int]:
    lowest = 2 * max((int(p.total_degree()) + 1) // 2, 1)
    degrees = (lowest, lowest + 2) if region.inequalities or region.equalities else (lowest,)
    return [d for d in degrees if math.comb(count + d, d) <= MOST_MONOMIALS]


def _why_singular(scaled: ScaledSystem, j: int) -> str:
    lift, symbols = scaled.system.lift, scaled.system.stated.symbols
    term = lift.terms[j - lift.base]
    a = written(term.argument, symbols)
    remedy = f'Add a constraint such as "{a} >= 0.01" to the domain, or fit a region with `around`'
    if term.function == "power" and not term.is_reciprocal:
        remedy += f"; near 0, (({a})^2 + 0.01^2)^({term.exponent / 2}) is a smooth stand-in"
    return legible(
        f"The term {symbols[j]:.200} is not smooth where {a:.200} = 0, and the domain was not "
        f"shown to keep clear of that. {remedy}."
    )


def box_terms(scaled: ScaledSystem) -> ScaledSystem:
    """Put each term in turn into the unit box, in which the coordinates before it lie.

    Raises NotSmooth if the range of an argument does not allow it.
    """
    lift, n = scaled.system.lift, scaled.size
    for j, term in lift.placed:
        tell("proving a box: the functions")
        a = scaled.units.substitute(term.argument)
        (low, high), sides = _range(scaled, a, term)
        middle, half = (low + high) / 2, (high - low) / 2
        with np.errstate(all="ignore"):
            values = at(term, float(middle) + float(half) * _SAMPLES)
        smooth = not term.is_singular or low > 0 or (term.is_reciprocal and high < 0)
        if not (smooth and abs(values).max() < 1e100):
            raise NotSmooth(
                legible(
                    f"The term {scaled.system.stated.symbols[j]:.200} is singular or huge for "
                    f"arguments from {float(low):.4g} to {float(high):.4g}, the narrowest range "
                    "that was proved. Give a smaller domain, or fit a region with `around`."
                )
            )
        ends = np.array([values.min(), values.max()])
        if term.function in ("sin", "cos") and float(half) > np.pi:
            ends = np.array([-1.0, 1.0])
        pad = np.ptp(ends) / 2**9 + abs(ends).max() / 2**30 + 1e-100
        if j in lift.signs:
            ends, pad = np.array([-1.0, 1.0]), 0
        side = symmetric_box((), ends[:1] - pad, ends[1:] + pad)
        exact = term.is_reciprocal or term.root or j in lift.signs
        ties = [] if exact else [*_ties(term, float(middle), float(half), side)]

        centre, radius = [fmpq(0)] * n, [fmpq(1)] * n
        centre[j] = (side.centre[0] - scaled.units.centre[j]) / scaled.units.radius[j]
        radius[j] = side.radius[0] / scaled.units.radius[j]
        box = Units(tuple(centre), tuple(radius), fmpq(1))
        proof = BoxProof(
            centre=box.centre, radius=box.radius, sides=sides, range=(low, high), ties=ties
        )
        v, u = (a - middle) / half, scaled.u[j]
        bands = [
            total(
                [
                    c * v**k * factor
                    for part, factor in ((p, 1), (q, u))
                    for k, c in enumerate(part)
                ],
                n,
            )
            for p, q in ties
        ]
        bands += [a * scaled.units.substitute(u)] if j in lift.signs else []
        scaled = scaled.zoom(box, proof, j + 1)
        scaled = replace(scaled, ties=(*scaled.ties, *bands))
    return scaled


def _range(
    scaled: ScaledSystem, a: Polynomial, term: Term
) -> tuple[list[fmpq], list[Decomposition]]:
    """Short numbers between which an argument lies, and the proof for each."""
    n, count = scaled.size, max(reach(a), scaled.system.lift.base)
    region, middle = replace(scaled.region, symmetries=()), a(*[fmpq(0)] * n)
    size = sum(map(abs, (a - middle).coeffs()), fmpq(0))
    reaches, proofs = [size, size], [Decomposition(region.group)] * 2
    for degree in _degrees(region, a, count):
        module = module_among(region, degree, count)
        for i, sign in enumerate((1, -1)):
            least = Minimum(sign * (a - middle) / size, module)
            if least.result.outcome in USABLE:
                value, error, decomposition = least.rounded(budget=1e-8)
                found = size * rational(-value + 2 * error + 1e-9)
                if found < reaches[i]:
                    reaches[i], proofs[i] = found, decomposition * size
    ends, width = [middle - reaches[0], middle + reaches[1]], max(sum(reaches), size / 2**20)
    for i, sign in enumerate((-1, 1)):
        fine = min(width, abs(ends[i])) if term.is_singular and ends[i] else width
        step = fmpq(2) ** math.floor(math.log2(float(fine)) - 8)
        ends[i] = sign * step * ((sign * ends[i] / step).ceil() + 1)
    return (ends if ends[0] < ends[1] else [ends[1] - width, ends[0] + width]), proofs


def _ties(term: Term, middle: float, half: float, side: Units) -> Iterator[Tie]:
    """Ever thinner bands |p(v) + q(v) u| <= error: each is a rational function's neighbourhood."""
    nodes, samples = (side.scaled(at(term, middle + half * v)) for v in (_NODES, _SAMPLES))
    parity, widest = PARITY.get(term.function) if middle == 0 else None, WIDEST_TIE
    for degree in TIE_DEGREES:
        if degree * term.argument.total_degree() > HIGHEST_TIE or widest < THIN_ENOUGH / 4:
            break
        options = []
        for order in range(degree):
            p, q = _fitted(nodes, degree, order, parity)
            weight = polyval(_SAMPLES, q)
            error = TIE_SAFETY * abs(polyval(_SAMPLES, p) + weight * samples).max() + TIE_SLACK
            if weight.min() > LEAST_WEIGHT * weight.max():
                options.append((error / weight.min(), order, error, p, q))
        width, _, error, p, q = min(options, key=lambda option: option[:2])
        if width < widest:
            widest, error = width / 4, math.ldexp(math.ceil(math.ldexp(error, 30)), -30)
            for sign in (1, -1):
                first, *rest = (sign * rational(c) for c in p.tolist())
                yield [first + rational(error), *rest], [sign * rational(c) for c in q.tolist()]


def _fitted(u: Floats, degree: int, order: int, parity: int | None) -> tuple[Floats, Floats]:
    """The p of this degree, and the q of this order with q(0) = 1, that make p + q u least."""
    above = [k for k in range(degree + 1) if parity in (None, (-1) ** k)]
    below = [k for k in range(1, order + 1) if parity is None or k % 2 == 0]
    columns = [_NODES**k for k in above] + [u * _NODES**k for k in below]
    solution = np.linalg.lstsq(np.array(columns).T, -u, rcond=1e-9)[0]
    p, q = np.zeros(degree + 1), np.eye(1, order + 1)[0]
    p[above], q[below] = np.split(np.rint(solution * 2**28) / 2**28, [len(above)])
    return p, q

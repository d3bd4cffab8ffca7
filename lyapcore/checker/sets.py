"""The rules for sets: boxes that trajectories end up in, and sets that they never leave."""

from dataclasses import replace
from typing import Any

from flint import fmpq

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.balls import check_tie
from lyapcore.checker.decoding import HIGHEST_DEGREE, integer, listed, number, require, sized
from lyapcore.checker.inequalities import PhaseSpace, least
from lyapcore.checker.terms import Coordinates, Term
from lyapcore.checker.wording import Stated


def follow_boxes(
    phase: PhaseSpace, steps: Any, lift: Coordinates | None
) -> tuple[PhaseSpace, list[Polynomial]]:
    """Follow the trajectory into ever smaller boxes, rescaling each to [-1, 1].

    Returns the last phase space, and the original coordinates in terms of its own.
    """
    x, zero = phase.x, 0 * phase.x[0]
    position, base = list(x), lift.base if lift else len(x)
    for step in listed(steps):
        centre, radius = ([number(c) for c in sized(step[s], len(x))] for s in ("centre", "radius"))
        require(all(r > 0 for r in radius), "a box has no width")
        old = [c + r * xi for xi, c, r in zip(x, centre, radius)]
        u = [(xi - c) / r for xi, c, r in zip(x, centre, radius)][:base]
        if "ties" in step:
            # The first term that is not yet in the box. Only it is rescaled.
            require(lift and phase.boxed and phase.loose, "no term is left to tie")
            assert lift
            j, loose = len(x) - phase.loose, phase.loose - 1
            require(all(old[i] == x[i] for i in range(len(x)) if i != j), "a box is moved")
            learnt = tied(phase, lift.terms[j - base], position, j, (centre[j], radius[j]), step)
            sides = [1 - x[j] * x[j]]
        else:
            if "ball" in step:
                ball, W = 1 - sum((ui * ui for ui in u), zero), zero
                if "trap" in step:
                    W, rate = phase.read(step["trap"]["W"]), number(step["trap"]["rate"])
                    fall = least(-phase.change(W) - rate * W, phase, step["trap"]["decrease"])
                    falls = rate > 0 and fall > 0 and (rate <= 1 or not phase.discrete)
                    require(falls, "trajectories need not enter the absorbing set")
                inside = least(ball + W, phase, step["ball"]) >= 0
                require(inside, "the set need not lie in its ball")
                learnt = [ball, -W]
            else:
                learnt = [1 + sign * ui for ui in u for sign in (1, -1)]
                for side, proof in zip(learnt, sized(step["sides"], len(learnt))):
                    require(least(side, phase, proof) >= 0, "the set need not lie in its box")
            loose, sides = len(x) - base, [1 - xi * xi for xi in x[:base]]
        position = [p.moved(old) for p in position]
        Df = phase.jacobian
        # An image is a point, and moves with the origin. A velocity does not.
        field = [f - c for f, c in zip(phase.field, centre)] if phase.discrete else phase.field
        phase = replace(
            phase,
            field=[f.moved(old) / r for f, r in zip(field, radius)],
            inequalities=[g.moved(old) for g in phase.inequalities + learnt] + sides,
            equalities=[h.moved(old) for h in phase.equalities],
            boxed=True,
            loose=loose,
        )
        if Df:
            rows = [
                [p.moved(old) * (s / r) for p, s in zip(row, radius)] for row, r in zip(Df, radius)
            ]
            phase = replace(phase, jacobian=rows)
    require(not phase.loose, "a term is left outside the box")
    return phase, position


def tied(
    phase: PhaseSpace,
    term: Term,
    position: list[Polynomial],
    j: int,
    box: tuple[fmpq, fmpq],
    step: Any,
) -> list[Polynomial]:
    """Proves that coordinate j, a term, lies in its box and obeys its ties, which are returned."""
    (low, high), (below, above) = map(number, sized(step["range"], 2)), sized(step["sides"], 2)
    a = Polynomial(term.argument, len(position)).moved(position)
    within = least(a - low, phase, below) >= 0 and least(high - a, phase, above) >= 0
    require(low < high and within, "an argument need not lie in its range")
    smooth = not term.is_singular or low > 0 or (term.is_reciprocal and high < 0)
    require(smooth, "a function is singular in the range of its argument")

    middle, half = (low + high) / 2, (high - low) / 2
    shift, scale = position[j].exact[(0,) * len(position)], position[j].exact.leading_coefficient()
    ties = [
        [[*map(number, listed(part))] for part in sized(tie, 2)] for tie in listed(step["ties"])
    ]
    if term.function == "sign":
        holds_both = abs(shift + scale * box[0]) + 1 <= scale * box[1]
        require(holds_both and not ties, "a sign need not lie in its box")
        return []
    for p, q in [[[fmpq(1)], [fmpq(1)]], [[fmpq(1)], [fmpq(-1)]], *ties]:
        integer(max(len(p), len(q)), 0, HIGHEST_DEGREE)
        check_tie(term, (middle, half), (shift + scale * box[0], scale * box[1]), p, q)

    v, u = (a - middle) / half, (phase.x[j] - box[0]) / box[1]

    def at_v(coefficients: list[fmpq]) -> Polynomial:
        total = 0 * v
        for c in reversed(coefficients):
            total = total * v + c
        return total

    return [at_v(p) + at_v(q) * u for p, q in ties]


def with_images(stated: Stated, phase: PhaseSpace, places: Any) -> PhaseSpace:
    """If a map's trajectory stays in the domain, these inequalities hold at each next point too."""
    require(phase.discrete, "a flow has no rule for images")
    last = len(stated.inequalities) - 1  # The domain's own inequalities come first.
    chosen = [phase.inequalities[integer(i, 0, last)] for i in listed(places)]
    return replace(phase, inequalities=phase.inequalities + [g + phase.change(g) for g in chosen])


def require_whole_domain(phase: PhaseSpace, data: Any) -> None:
    whole = phase.boxed and not any("trap" in step for step in data["enclosure"])
    require(whole, "the box need not hold the whole domain")


def check_inward(stated: Stated, given: PhaseSpace, phase: PhaseSpace, data: Any) -> None:
    """Proves that a map takes its domain into itself, and that the domain is not empty.

    `phase` must not yet know the images of the inequalities, which are what is to be shown.
    """
    proof, count = data["invariant"], len(stated.inequalities)
    require_whole_domain(phase, data)
    require(count and not stated.equalities, "only inequalities have a rule for invariance")
    for g, wall in zip(phase.inequalities, sized(proof["walls"], count)):
        product = rest = phase.read(wall["rest"])
        for i in listed(wall["factors"]):
            product *= phase.inequalities[integer(i, 0, count - 1)]
        inside = product == g + phase.change(g) and least(rest, phase, wall["nonnegative"]) >= 0
        require(inside, "an image may lie outside the domain")
    # Each inequality has an image, so it is free of the lost coordinates. Their values are idle.
    zero, n = 0 * phase.x[0], stated.dimension
    point = [zero + number(c) for c in sized(proof["point"], n)] + [zero] * (zero.size - n)
    values = (g.moved(point).exact[(0,) * zero.size] for g in given.inequalities[:count])
    require(all(value >= 0 for value in values), "the point is not in the invariant set")


def check_invariant(
    given: PhaseSpace, phase: PhaseSpace, position: list[Polynomial], data: Any
) -> None:
    """Proves that trajectories from near a point stay in the domain, because W stays negative."""
    proof, count = data["invariant"], len(given.inequalities)
    require_whole_domain(phase, data)
    require(all(given.change(h) == 0 for h in given.equalities), "an equality is not conserved")
    W, rate = phase.read(proof["W"]), number(proof["rate"])
    require(
        least(-phase.change(W) - rate * W, phase, proof["decrease"]) >= 0, "W may turn positive"
    )
    # The domain's own inequalities come first, before those that the boxes add.
    walls = zip(phase.inequalities, sized(proof["weights"], count), sized(proof["walls"], count))
    for g, weight, wall in walls:
        inside = number(weight) > 0 and least(number(weight) * g + W, phase, wall) > 0
        require(inside, "the invariant set may reach the domain's edge")
    zero = 0 * W
    point = [zero + number(c) for c in sized(proof["point"], len(position))]
    u = [
        (x - p.exact[(0,) * p.size]) / p.exact.leading_coefficient()
        for x, p in zip(point, position)
    ]

    def at(p: Polynomial, coordinates: list[Polynomial]) -> fmpq:
        return p.moved(coordinates).exact[(0,) * p.size]

    within = all(at(g, point) > 0 for g in given.inequalities) and at(W, u) < 0
    require(
        within and all(at(h, point) == 0 for h in given.equalities),
        "the point is not in the invariant set",
    )

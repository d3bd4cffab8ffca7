"""The rules for sets: boxes that trajectories end up in, and sets that they never leave."""

from typing import Any

from flint import fmpq

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.decoding import listed, number, require, sized
from lyapcore.checker.inequalities import PhaseSpace, least


def follow_boxes(phase: PhaseSpace, steps: Any) -> tuple[PhaseSpace, list[Polynomial]]:
    """Follow the trajectory into ever smaller boxes, rescaling each to [-1, 1].

    Returns the last phase space, and the original coordinates in terms of its own.
    """
    x, zero = phase.x, 0 * phase.x[0]
    position = list(x)
    for step in listed(steps):
        centre, radius = ([number(c) for c in sized(step[s], len(x))] for s in ("centre", "radius"))
        require(all(r > 0 for r in radius), "a box has no width")
        u = [(xi - c) / r for xi, c, r in zip(x, centre, radius)]
        if "ball" in step:
            ball, W = 1 - sum((ui * ui for ui in u), zero), zero
            if "trap" in step:
                W, rate = phase.read(step["trap"]["W"]), number(step["trap"]["rate"])
                fall = least(-phase.change(W) - rate * W, phase, step["trap"]["decrease"])
                require(rate > 0 and fall > 0, "trajectories need not enter the absorbing set")
            require(least(ball + W, phase, step["ball"]) >= 0, "the set need not lie in its ball")
            learnt = [ball, -W]
        else:
            learnt = [1 + sign * ui for ui in u for sign in (1, -1)]
            for side, decomposition in zip(learnt, sized(step["sides"], len(learnt))):
                require(least(side, phase, decomposition) >= 0, "the set need not lie in its box")
        old = [c + r * xi for xi, c, r in zip(x, centre, radius)]
        position = [p.moved(old) for p in position]
        phase = PhaseSpace(
            [f.moved(old) / r for f, r in zip(phase.field, radius)],
            [g.moved(old) for g in phase.inequalities + learnt] + [1 - xi * xi for xi in x],
            [h.moved(old) for h in phase.equalities],
            boxed=True,
        )
    return phase, position


def check_invariant(
    given: PhaseSpace, phase: PhaseSpace, position: list[Polynomial], data: Any
) -> None:
    """Proves that trajectories from near a point stay in the domain, because W stays negative."""
    proof, count = data["invariant"], len(given.inequalities)
    whole = phase.boxed and not any("trap" in step for step in data["enclosure"])
    require(whole, "the box need not hold the whole domain")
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

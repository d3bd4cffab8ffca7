"""Flights and their Jacobians, found again in 200 bits, lie in their enclosures."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from flint import acb, acb_series, arb, ctx, fmpq

import lyapcore as lc
from lyapcore.checker.validated.cover import TICKS, arrival
from lyapcore.checker.validated.flights import Dynamics, Plane, _advanced
from lyapcore.checker.validated.grid import Cubes
from lyapcore.checker.validated.jets import algebra
from lyapcore.checker.validated.patches import INNER, Atlas
from lyapcore.checker.validated.tape import Box

LOW, WIDTH, PERIOD, DEPTH = -4, 8, 2, 7
ORDER, STEPS = 22, 10
"""Of the reference, whose error is then far below a double's."""


def tanh(x):
    return 1 - 2 / ((2 * x).exp() + 1)


class Case(NamedTuple):
    """`sides` repeats the equations, and for a flow adds their divergence."""

    equations: str
    sides: object
    point: list
    duration: float = 1
    axes: tuple | None = None
    turns: tuple = ()
    slides: bool = False


CASES = {
    "polynomial": Case(
        "x' = -y - z; y' = x + y/5; z' = 1/5 + z (x - 2)",
        lambda x, y, z, t: [-y - z, x + y / 5, (5 * z * (x - 2) + 1) / 5, (5 * x - 9) / 5],
        [2, 0, 0.5],
        axes=(1, 0),
    ),
    "rational": Case(
        "x' = y; y' = -x - y/(3 + x^2)",
        lambda x, y, t: [y, -x - y / (3 + x * x), -1 / (3 + x * x)],
        [1, 0],
        axes=(1, 0),
    ),
    "exponential": Case(
        "x' = exp(-y) - x; y' = log(x) - sqrt(y) + cosh(x)/4 + sinh(y)/8",
        lambda x, y, t: [
            (-y).exp() - x,
            x.log() - y.sqrt() + (x.exp() + (-x).exp()) / 8 + (y.exp() - (-y).exp()) / 16,
            -1 - 1 / (2 * y.sqrt()) + (y.exp() + (-y).exp()) / 16,
        ],
        [2, 2],
        0.5,
    ),
    "tanh": Case(
        "x' = tanh(y) - x; y' = -2 tanh(x) - y",
        lambda x, y, t: [tanh(y) - x, -2 * tanh(x) - y, 0 * x - 2],
        [1, 1],
        0.5,
    ),
    "steep": Case(
        "x' = 1 + y/4; y' = tanh(3 x)/4 - y",
        lambda x, y, t: [1 + y / 4, tanh(3 * x) / 4 - y, 0 * x - 1],
        [-0.3, 0.5],
        0.5,
        axes=(1, 0),
        slides=True,
    ),
    "steep, to a plane of time": Case(
        "x' = 1 + y/4; y' = exp(3 x)/8 - y",
        lambda x, y, t: [1 + y / 4, (3 * x).exp() / 8 - y, 0 * x - 1],
        [-0.3, 0.5],
        0.5,
        slides=True,
    ),
    "angle": Case(
        "x' = y; y' = 2 - sin(x) - y",
        lambda x, y, t: [y, 2 - x.sin() - y, 0 * x - 1],
        [2, 2],
        axes=(0, 0),
        turns=(0,),
    ),
    "forced": Case(
        "x' = y; y' = x - x^3 - y/4 + cos(2 t) + sin(3 t)/2",
        lambda x, y, t: [
            y,
            x - x * x * x - y / 4 + (2 * t).cos() + (3 * t).sin() / 2,
            0 * x - 0.25,
        ],
        [1, 0],
        turns=(2,),
    ),
    "map": Case(
        "x[n+1] = 1 - 7 x^2/5 + y; y[n+1] = x exp(-y)/(3 + x)",
        lambda x, y, t: [1 - 7 * x * x / 5 + y, x * (-y).exp() / (3 + x)],
        [0.5, 0.2],
    ),
    "map of an angle": Case(
        "x[n+1] = 2 x + y + sin(x); y[n+1] = y/2 + cos(x)",
        lambda x, y, t: [2 * x + y + x.sin(), y / 2 + x.cos()],
        [1, 1],
        turns=(0,),
    ),
}


@pytest.fixture
def rng():
    cap, ctx.cap = ctx.cap, ORDER
    with ctx.workprec(200):
        yield np.random.default_rng(0)
    ctx.cap = cap


def step(sides, state, h):
    """Picard's iteration on power series. The state ends with the time and the volume."""
    series = [acb_series([x], prec=1) for x in state]
    for _ in range(ORDER):
        *own, divergence = sides(*series[:-1])
        rates = [*own, acb_series([1]), divergence]
        series = [x + rate.integral() for x, rate in zip(state, rates)]
    return [sum(c * h**k for k, c in enumerate(s.coeffs())).mid() for s in series]


class Trial:
    """The patch about a case's point, aimed at a plane near where that point goes."""

    def __init__(self, case, degree=5, accuracy=30):
        self.case, self.discrete, n = case, "[n+1]" in case.equations, len(case.point)
        system = (lc.Map if self.discrete else lc.ODE)(case.equations.replace("; ", "\n")).stated
        box = Box.of(system, [(fmpq(LOW), fmpq(WIDTH))] * n, fmpq(PERIOD))
        self.low, widths = [LOW] * n + [0], [WIDTH] * n + [PERIOD]
        self.width = [2 * arb.pi() if i in case.turns else w for i, w in enumerate(widths)]
        z, (leaves, lands) = self.scaled([*case.point, 0.75]), case.axes or (n, n)
        self.planes = [Plane(leaves, round(z[leaves] * 64) / 64)]
        self.free = [i for i in range(n) if i != leaves]
        self.place = np.array([math.floor(z[i] * 2**DEPTH) for i in self.free])
        end = self.scaled(self.flown(self.start([0] * len(self.free))))
        self.level = round(end[lands] * 128) / 128
        self.planes.append(Plane(lands, self.level % 1))
        self.atlas = Atlas(Dynamics(system, box), self.planes, degree, accuracy, case.slides)
        self.jets = self.atlas.fly(0, DEPTH, self.place, case.duration, 1).jets

    def scaled(self, state):
        return [float(acb((x - a) / w).real) for x, a, w in zip(state, self.low, self.width)]

    def start(self, u):
        z = [acb(0)] * len(self.low)
        z[self.planes[0].axis] = acb(self.planes[0].level)
        for i, place, x in zip(self.free, self.place.tolist(), u):
            z[i] = (acb(place + 0.5) + acb(x) / (2 * INNER)) / 2**DEPTH
        return [a + w * x for a, w, x in zip(self.low, self.width, z)] + [acb(0)]

    def flown(self, state):
        if self.discrete:
            return [*self.case.sides(*state[:-1]), state[-2] + 1, None]
        for _ in range(STEPS):
            state = step(self.case.sides, state, arb(self.case.duration) / STEPS)
        return state

    def flight(self, u):
        """The coordinates on the target plane, the time taken, and for a flow the volume."""
        start, axis = self.start(u), self.planes[1].axis
        state = self.flown(start)
        for _ in range(0 if self.discrete else 6):  # Newton's method for the landing.
            speed = [*self.case.sides(*state[:-1])[:-1], 1][axis]
            gap = self.low[axis] + self.width[axis] * self.level - state[axis]
            state = step(self.case.sides, state, gap / speed)
        own = [(state[i] - LOW) / self.width[i] for i in range(len(state) - 2) if i != axis]
        return [*own, state[-2] - start[-2], *([] if self.discrete else state[-1:])]


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "accuracy"), [(5, 30), (2, 4)])
@pytest.mark.parametrize("name", CASES)
def test_a_jet_holds_its_flight_on_the_whole_polydisc(name, degree, accuracy, rng):
    trial = Trial(CASES[name], degree, accuracy)
    assert trial.jets[:, -1].max() < (1e-5 if degree == 5 else 1e-2)
    for angles in (np.zeros(3), np.arange(3) + 1, rng.uniform(0, 2, 3)):
        u = [acb(float(angle)).exp_pi_i() for angle in angles[: trial.atlas.d]]
        terms = [math.prod(x**e for x, e in zip(u, p)) for p in trial.atlas.ring.powers.tolist()]
        for (*coefficients, radius), true in zip(trial.jets.tolist(), trial.flight(u)):
            assert abs(true - sum(c * term for c, term in zip(coefficients, terms))) <= radius


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "deeper"), [(5, 0), (5, 20), (2, 6)])
@pytest.mark.parametrize("name", CASES)
def test_a_cell_holds_its_flight_and_its_jacobian(name, degree, deeper, rng):
    trial, h = Trial(CASES[name], degree), arb(2) ** -70
    d = trial.atlas.d
    place = rng.choice([0, 2**deeper - 1], (1, d))  # Cauchy's estimate is tightest in a corner.
    cell = Cubes(np.array([1]), np.array([deeper]), place)
    images = trial.atlas.read(trial.jets[None], np.array([0]), cell)
    assert images.is_sound.all()
    value, slope, rest, spread = (part[0].tolist() for part in images[1:])

    def flight(v):
        corner = place[0].tolist()
        return trial.flight([INNER * ((2 * p + 1 + x) / 2**deeper - 1) for p, x in zip(corner, v)])

    v = [arb(x) for x in rng.choice([-1.0, 1.0], d)]
    true, columns = flight(v), []
    for i, y in enumerate(true):
        assert abs(y - value[i] - sum(s * x for s, x in zip(slope[i], v))) <= rest[i]
    for j in range(d):
        moved = flight([x + h * (i == j) for i, x in enumerate(v)])
        columns.append([(a - b) / h for a, b in zip(moved, true)])
        assert all(abs(columns[j][i] - slope[i][j]) <= spread[i][j] for i in range(d))
    if trial.discrete:
        (a, b, _), (c, e, _) = columns
        volume = abs(a * e - b * c) * 4 ** (DEPTH + deeper + 1)
        assert volume.log() <= arb(value[-1]) + rest[-1]


def test_sliding_carries_a_patch_through_a_switch_that_would_tear_it():
    system = lc.ODE("x' = 1; y' = tanh(500 x)").stated
    dynamics = Dynamics(system, Box.of(system, [(fmpq(-1), fmpq(2))] * 2, fmpq(1)))
    ring, goal = algebra(1, 7), Plane(0, 0.75)
    start = dynamics.start(ring)
    start[0, :2], start[1, 0] = (0.25, 0.002), 0.5  # x = -1/2 + u/250, and y = 0.
    assert not np.isfinite(dynamics.fly(ring, start, 1.0, goal, 1e-12).jets).all()
    y, time, _ = dynamics.fly(ring, start, 1.0, goal, 1e-12, slides=True).jets
    # Far from the switch, the integral of tanh(500 x) is |x|. So y ends at u/250.
    for jet, true in ((y, [0.5, 0.002]), (time, [1, -0.004])):
        assert abs(jet[:2] - true).sum() + abs(jet[2:-1]).sum() <= jet[-1] < 1e-6


@pytest.mark.parametrize(
    ("side", "blur", "solution"),
    [
        ("w^13/100", 0, lambda t: t**14 / 1400),  # The remainder is all of it.
        ("y/2", 1e-3, lambda t: 1e-3 * math.exp(t / 2)),  # The carried error is.
    ],
    ids=["remainder", "Jacobian"],
)
def test_the_errors_of_a_sliding_step_are_those_of_its_longest_length(side, blur, solution):
    """The steep function only makes the step slide, and w is the time that it takes."""
    system, ring = lc.ODE(f"y' = {side}; w' = 1; x' = 1 + exp(100 x - 300)").stated, algebra(1, 2)
    dynamics = Dynamics(system, Box.of(system, [(fmpq(0), fmpq(1))] * 3, fmpq(1)))
    start = dynamics.start(ring)
    start[0, -1], start[2, 1] = blur, 0.2
    y, w = _advanced(dynamics.tape(), ring, start, 1.0, 0.01, 1.0, slides=True)[0][:2]
    longest = w[0] - w[1] + w[2]  # At u = -1.
    assert longest > 1.09
    assert abs(solution(longest) - (y[0] - y[1] + y[2])) <= y[-1] < 0.01


@pytest.mark.parametrize("landing", [None, 0])
@pytest.mark.parametrize("name", ["rational", "exponential", "tanh"])
def test_the_motion_reads_no_node_that_is_left_for_the_volume(name, landing):
    system = lc.ODE(CASES[name].equations).stated
    tape = Dynamics(system, Box.of(system, [(fmpq(0), fmpq(1))] * 2, fmpq(1))).tape(landing)
    assert len(tape.for_volume)
    assert sorted([*tape.for_motion, *tape.for_volume]) == tape.for_sides.tolist()
    read = {*tape.nodes[tape.for_motion, 1:].flat, *np.delete(tape.sides, 3)}
    assert read.isdisjoint(tape.for_volume)


def test_the_remainder_in_time_is_counted():
    """From a single point, with a loose tolerance, it is nearly the whole error."""
    system, ring = lc.ODE("x' = x^2").stated, algebra(1, 0)
    dynamics = Dynamics(system, Box.of(system, [(fmpq(0), fmpq(1))], fmpq(1)))
    start = dynamics.start(ring)
    start[0, 0] = 0.5
    middle, radius = dynamics.follow(ring, start, 1.0, 1e-4)[0][0]
    assert 1e-12 < abs(middle - 1) <= radius < 1e-3  # x = 1/(2 - t)


def test_the_error_of_a_chaotic_orbit_is_carried(rng):
    system = lc.Map("x[n+1] = 1 - 7 x^2/5 + y\ny[n+1] = 3 x/10").stated
    box = Box.of(system, [(fmpq(LOW), fmpq(WIDTH))] * 2, fmpq(1))
    atlas, x, y = Atlas(Dynamics(system, box), [Plane(2, 0.0)], 1, 0), arb(1) / 10, arb(1) / 7
    for _ in range(40):
        x, y = 1 - 7 * x * x / 5 + y, 3 * x / 10
    image = arrival(atlas, [fmpq(1, 10), fmpq(1, 7)], 40, 0)[0]
    for i, true in enumerate((x, y)):
        assert abs((true - LOW) / WIDTH - image.value[0, i]) <= image.rest[0, i] < 1e-4
    assert not arrival(atlas, [fmpq(1, 10), fmpq(1, 7)], 200, 0)[0].is_sound.any()


@pytest.mark.parametrize(
    ("equations", "plane"),
    [
        ("x' = x^2\ny' = -y", Plane(2, 0.0)),  # It blows up at t = 1.
        ("x' = -1/x\ny' = -y", Plane(2, 0.0)),
        ("x' = -1\ny' = log(x)", Plane(2, 0.0)),
        ("x' = 0\ny' = log(x - 2)", Plane(2, 0.0)),
        ("x' = y\ny' = -x", Plane(0, 0.75)),  # The circle never reaches x = 2.
        ("x' = 1 - x\ny' = -y", Plane(0, 0.625)),  # It lies in the plane x = 1.
    ],
)
def test_a_flight_that_does_not_exist_fails(equations, plane):
    system = lc.ODE(equations).stated
    box = Box.of(system, [(fmpq(LOW), fmpq(WIDTH))] * 2, fmpq(PERIOD))
    atlas = Atlas(Dynamics(system, box), [plane], 1, 0)
    assert not arrival(atlas, [fmpq(1), fmpq(1)], TICKS, 0)[0].is_sound.any()

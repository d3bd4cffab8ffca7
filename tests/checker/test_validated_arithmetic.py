"""Balls, matrices and jets in double precision hold what Arb computes, at complex points too."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from flint import acb, acb_mat, acb_series, arb, arb_mat, ctx, fmpq

from lyapcore.checker.validated import floats, gauges, grid, jets, matrices
from lyapcore.checker.validated.patches import Images

FUNCTIONS = {
    floats.RECIPROCAL: lambda z: 1 / z,
    floats.EXP: lambda z: z.exp(),
    floats.LOG: lambda z: z.log(),
    floats.SIN: lambda z: z.sin(),
    floats.COS: lambda z: z.cos(),
    floats.TANH: lambda z: 1 - 2 / ((2 * z).exp() + 1),
}


@pytest.fixture
def rng():
    with ctx.workprec(1200), np.errstate(all="ignore"):
        yield np.random.default_rng(0)


def on_rim(rng):
    """Errors are largest at the rim of a disc, and often at its real ends."""
    return acb(rng.choice([0, 1, rng.uniform(0, 2)])).exp_pi_i()


def point_of(ball, rng):
    return acb(ball[0]) + ball[1] * on_rim(rng)


def holds(ball, true):
    return abs(true - ball[0]) <= ball[1]


def random_ball(rng, lowest, highest):
    m = rng.choice([-1, 1]) * 10 ** rng.uniform(lowest, highest)
    return m, abs(m) * rng.choice([0, 1e-14, 1e-3, 0.4])


def test_constants_and_rationals(rng):
    assert holds(floats.PI, arb.pi())
    assert holds(floats.LOG_2, arb(2).log())
    for number in (fmpq(1, 3), fmpq(-(10**300), 7), fmpq(1, 10**400), fmpq(2**53 + 1)):
        assert holds(floats.ball(number), arb(number))


def test_sums_and_products_survive_underflow_and_overflow(rng):
    for _ in range(1000):
        a, b = random_ball(rng, -320, 308), random_ball(rng, -320, 308)
        x, y = point_of(a, rng), point_of(b, rng)
        found = floats.add(a, b), floats.mul(a, b), floats.over(a, -7)
        for ball, true in zip(found, (x + y, x * y, x / -7)):
            assert not math.isfinite(ball[1]) or holds(ball, true)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_functions_and_their_series(function, rng):
    finite = 0
    for _ in range(150):
        a = random_ball(rng, -8, 3)
        true = FUNCTIONS[function](acb_series([point_of(a, rng), 1], prec=7))
        for k, ball in enumerate(floats.expansion(function, a, 6)):
            if function == floats.LOG and a[0] < 0:
                break
            finite += math.isfinite(ball[1])
            assert not math.isfinite(ball[1]) or holds(ball, true[k])
    assert finite > 400
    assert floats.value(function, (0.8, 0.0))[1] < 1e-14


@pytest.mark.parametrize("function", FUNCTIONS)
def test_no_function_makes_a_number_of_a_failure(function, rng):
    for m, r in [(math.nan, 0), (1, math.nan), (-700, math.nan), (1, math.inf), (-math.inf,) * 2]:
        assert not math.isfinite(floats.value(function, (np.float64(m), abs(np.float64(r))))[1])


def test_singularities_fail():
    for function, ball in [
        (floats.RECIPROCAL, (1.0, 1.0)),
        (floats.LOG, (1.0, 1.0)),
        (floats.LOG, (-1.0, 0.0)),
        (floats.TANH, (0.0, 1.6)),  # Its pole at i pi/2.
    ]:
        assert math.isnan(floats.value(function, ball)[1])


def random_matrix(rng, n, blur):
    return np.stack([rng.normal(size=(n, n)), blur * rng.random((n, n))], axis=-1)


def member(A, rng):
    return acb_mat([[point_of(entry, rng) for entry in row] for row in A])


def holds_matrix(A, true):
    return all(holds(A[i, j], true[i, j]) for i, j in np.ndindex(A.shape[:2]))


@pytest.mark.parametrize(("n", "blur"), [*product([1, 2, 3, 5], [0, 1e-4])])
def test_matrices(n, blur, rng):
    for _ in range(5):
        A, B = random_matrix(rng, n, blur), random_matrix(rng, n, blur)
        a, b = member(A, rng), member(B, rng)
        assert holds_matrix(matrices.product(A, B), a * b)
        assert holds_matrix(matrices.inverse(A, np.linalg.inv(A[..., 0])), a.inv())
        at_end, throughout = matrices.exponential(A)
        early = (a / 2).exp()
        assert holds_matrix(at_end, (member(A, rng) / 2).exp() * early)  # A(s) jumps halfway.
        assert holds_matrix(throughout, early)
        real = A[..., 0] + A[..., 1] * rng.choice([-1, 1], (n, n)) / 1.001
        largest = np.linalg.norm(real, 2)
        assert largest <= matrices.stretch(A) <= 1.2 * largest + 3 * blur


@pytest.mark.parametrize("n", range(1, 7))
def test_singular_values(n, rng):
    """A number exceeds them all if its square less A'A has only positive leading minors."""
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    shapes = [np.eye(n), turn, np.ones((n, n)), np.eye(n, k=1), *rng.normal(size=(4, n, n))]
    for middle, scale, blur in product(shapes, [1e-200, 1e-9, 1, 1e70], [0, 1e-3]):
        bound = matrices.stretch(scale * np.stack([middle, blur + 0 * middle], axis=-1))
        corner = blur * np.where(middle < 0, -1, 1)
        A = arb_mat((scale * middle).tolist()) + arb_mat((scale * corner).tolist())
        rest = (arb(bound) ** 2 * arb_mat(np.eye(n).tolist()) - A.transpose() * A).tolist()
        assert all(arb_mat([row[:k] for row in rest[:k]]).det() > 0 for k in range(1, n + 1))
        if 1e-50 < scale < 1e50:  # Beyond that, the allowance for underflow blunts the bound.
            assert bound <= scale * (1.001 * np.linalg.norm(middle, 2) + 2 * n * blur) + 1e-50
    for entry, bad in product([0, 1], [math.nan, math.inf]):
        A = random_matrix(rng, n, 0)
        A[0, -1, entry] = bad
        assert not matrices.stretch(A) < math.inf


def test_a_bad_guess_or_a_long_step_fails(rng):
    A = random_matrix(rng, 3, 0)
    assert np.isnan(matrices.inverse(A, np.eye(3))[..., 1]).all()
    assert np.isnan(matrices.exponential(100 * A)[0][..., 1]).all()
    A[1, 1, 1] = math.nan
    assert math.isnan(matrices.row_norm(A))
    assert math.isnan(matrices.stretch(A))


def test_minors(rng):
    A, nothing = random_matrix(rng, 4, 1e-6), np.zeros((1, 4))
    rows = np.vstack([A, A[:2]])  # The last two stand for the time and the volume.
    images = Images(None, nothing, rows[None, ..., 0], nothing, rows[None, ..., 1])
    cell = grid.Cubes(np.array([0]), np.array([3]), np.zeros((1, 4), int))
    true = 16 * member(A, rng)  # The slope is per half a cell.
    for k in (1, 2, 3):
        subsets = list(combinations(range(4), k))
        minors = [
            [acb_mat([[true[i, j] for j in columns] for i in rows]).det() for columns in subsets]
            for rows in subsets
        ]
        found = gauges.compounds(gauges.Graph(cell, images, None, None), k)[0, 0]
        found[..., 1] *= 1 + 1e-15  # For k = 1 the member is on the rim itself.
        assert holds_matrix(found, acb_mat(minors))


@pytest.mark.parametrize(("d", "degree"), [(1, 0), (1, 5), (2, 3), (3, 2)])
@pytest.mark.parametrize("blur", [0, 1e-3])
def test_jets(d, degree, blur, rng):
    ring = jets.algebra(d, degree)
    M, J = len(ring.powers), jets.blank(7, ring)

    def at(row, u):
        terms = (math.prod(x ** int(e) for x, e in zip(u, p)) for p in ring.powers)
        return sum(c * term for c, term in zip(J[row].tolist(), terms)), J[row, M]

    for _ in range(8):
        for row in range(4):
            J[row, :M] = rng.normal(size=M) * 0.03 ** ring.powers.sum(axis=1)
            J[row, 0], J[row, M] = rng.uniform(0.7, 2), blur
            jets.seal(J, ring, row, degree)
        u = [on_rim(rng) for _ in range(d)]
        x = [point_of(at(row, u), rng) for row in range(4)]
        assert holds(jets.disc(J, ring, 0), x[0])
        for kept in range(degree, -1, -1):  # Falling, so that stale terms would show.
            jets.linear(J, ring, 4, (-0.3, blur), 0, 1, kept)
            assert holds(at(4, u), point_of((-0.3, blur), rng) * x[0] + x[1])
            jets.convolve(J, ring, 4, 0, 3, 2, 1, kept)
            assert holds(at(4, u), x[0] * x[3] + 2 * x[1] * x[2])
        for function, true in FUNCTIONS.items():
            jets.compose(J, ring, 4, function, 0, 5)
            assert holds(at(4, u), true(x[0]))


@pytest.mark.parametrize("wraps", [(False, False), (True, False), (True, False, True)])
def test_an_image_meets_the_leaf_of_each_of_its_points(wraps, rng):
    d, count = len(wraps), 200
    tree = grid.Tree(1, d)
    for _ in range(7):
        leaves = np.flatnonzero(tree.first[: tree.count] == 0)
        tree.split(rng.choice(leaves, min(len(leaves), 12), replace=False))
    value = rng.uniform(-0.1, 1.1, (count, d)) + rng.integers(-3, 3, (count, d)) * wraps
    slope = rng.uniform(-0.4, 0.4, (count, d, d)) * 0.1 ** np.arange(d)
    rest, planes = rng.uniform(0, 0.02, (count, d)), np.zeros(count, int)
    found = grid.meet(tree.first, tree.cubes, np.array([wraps]), planes, value, slope, rest, 10**6)
    pairs = set(zip(*found[:2]))
    leaves = np.flatnonzero(tree.first[: tree.count] == 0)
    cubes = grid.take(tree.cubes, leaves)
    assert len(pairs) < count * len(leaves) / 10
    for i, _ in product(range(count), range(10)):
        v = rng.uniform(-2, 2, d).clip(-1, 1)
        z = value[i] + slope[i] @ v + rest[i] * rng.choice([-1, 1], d)
        z = np.where(wraps, z % 1, z)
        inside = (abs(z - cubes.centres) <= cubes.widths[:, None] / 2).all(axis=1)
        assert (i, leaves[inside][0] if inside.any() else grid.OUTSIDE) in pairs

"""The checker's arithmetic is exact, and a check that would cost too much is refused at once."""

import gzip
import json
import random
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, count, permutations, product

import pytest
from flint import fmpq

import lyapcore as lc
from lyapcore.checker import budget, file
from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.decoding import polynomial
from lyapcore.checker.inequalities import PhaseSpace, sum_of_images, sum_of_squares
from lyapcore.checker.periodic import rules
from lyapcore.cli import main
from lyapcore.progress import OutOfTime

ZERO, ONE = [1], [1, [1]]
NOTHING = {"symmetries": [], "squares": [], "multiples": []}


def at_rest(size, observable=ZERO, value=0, **decrease):
    """A certificate that a mean is at most `value`, where nothing moves."""
    system = {"variables": [f"x{i}" for i in range(size)], "dimension": size}
    return {
        "system": system | {"field": [ZERO] * size, "inequalities": [], "equalities": []},
        "claim": {"quantity": "average", "observable": observable, "value": value},
        "enclosure": [],
        "tangent_scale": [1] * size,
        "proofs": [{"V": ZERO, "decrease": NOTHING | decrease}],
    }


def huge_numbers():
    data, long = at_rest(2), "1" + "0" * 9000 + "1/" + "3" * 9000
    data["system"] |= {
        "field": [[1, [1, *[0, 1] * 50]], ZERO],
        "equalities": [[1, [1, 0], [-1]], [1, [1, 1], [-1]]],
    }
    return data | {"enclosure": [{"centre": [0, 0], "radius": [long, long], "ball": NOTHING}]}


def long_product():
    halves = (list(combinations(range(a, a + 150), 2))[:6000] for a in (0, 150))
    return at_rest(300, multiples=[[[1, *([1, *m] for m in half)] for half in halves]])


def many_variables():
    one = [[int(i == j) for j in range(300)] for i in range(300)]
    claim = {"quantity": "sum", "k": 1, "value": 0}
    return at_rest(300) | {"claim": claim, "projectors": {"1": [one]}}


def square(basis, factor):
    return {"times": ONE, "basis": basis, "factor": factor, "weights": [1] * len(factor)}


DENOMINATORS = [f"1/{10**3000 + i}" for i in range(400)]
HARD = {
    "huge numbers": (huge_numbers, "bits in a computed number"),
    "long product": (long_product, "bytes of working memory"),
    "many variables": (many_variables, "300 variables"),
    "many lists": (lambda: {"": [[]] * file.MOST_LISTS}, "lists"),
    "long expansion": (lambda: at_rest(40, [1, [1, *range(40)]]), "units of work"),
    "long basis": (lambda: at_rest(2, squares=[square([ZERO] * 30_000, [[]])]), "Gram matrix"),
    "wide factor": (
        lambda: at_rest(2, squares=[square([ZERO] * 2000, [[10**4000]])]),
        "working memory",
    ),
    "many denominators": (
        lambda: at_rest(2, squares=[square([ONE] * 400, [DENOMINATORS])]),
        "bits in a computed number",
    ),
    "long fraction": (lambda: at_rest(1, value="1" * 10**6 + "/1"), "characters in a number"),
    "high degree": (lambda: at_rest(1, [1, [1, *[0] * 101]]), "degree"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_a_costly_certificate_is_refused_with_the_limit_named(name):
    make, words = HARD[name]
    with pytest.raises(lc.CertificateError, match=f"limit of .*{words}"):
        lc.verify(lc.Certificate.of(make()))


def test_the_files_after_a_costly_one_are_checked(tmp_path, capsys):
    lc.Certificate.of(many_variables()).save(hard := tmp_path / "hard.cert")
    lc.Certificate.of(at_rest(1)).save(easy := tmp_path / "easy.cert")
    assert main(["verify", str(hard), str(easy)]) == 1
    shown = capsys.readouterr()
    assert "limit of 300" in shown.err and "proved mean(0) <= 0" in shown.out


def test_small_steps_add_up_and_each_check_starts_afresh(monkeypatch):
    data = at_rest(2, multiples=[[ZERO, ONE]] * 100)
    with budget.budget() as account:
        file.check(data)
    monkeypatch.setattr(budget, "MOST_WORK", account.work)
    assert lc.verify(lc.Certificate.of(data)) == lc.verify(lc.Certificate.of(data))
    monkeypatch.setattr(budget, "MOST_WORK", account.work - 1)
    with pytest.raises(lc.CertificateError, match="units of work"):
        lc.verify(lc.Certificate.of(data))


def test_memory_counts_while_it_is_held(monkeypatch):
    monkeypatch.setattr(budget, "MOST_BYTES", 10**5)
    with budget.budget():
        (x,) = Polynomial.variables(1)
        assert all(x + i for i in range(1000))
        with pytest.raises(lc.CertificateError, match="working memory"):
            [x + i for i in range(1000)]


@pytest.mark.parametrize("digits", [5000, 20_000, 20_001])
def test_a_long_integer_is_read_up_to_the_limit(digits):
    text = json.dumps({"format": file.FORMAT, "version": 1} | at_rest(1, value="N"))
    certificate = lc.Certificate(gzip.compress(text.replace('"N"', "9" * digits).encode()))
    if digits <= 20_000:
        assert lc.verify(certificate).exact == 10**digits - 1
        assert f"<= 1e+{digits}" in str(certificate.claim)
    else:
        with pytest.raises(lc.CertificateError, match="limit of 20,000 characters"):
            lc.verify(certificate)


def fraction(rng):
    return f"{rng.randint(-99, 99)}/{rng.randint(1, 12)}"


def dense(rng, size=3, degree=3):
    monomials = (
        m for d in range(degree + 1) for m in combinations_with_replacement(range(size), d)
    )
    return [fraction(rng), *([fraction(rng), *m] for m in monomials)]


@pytest.mark.parametrize("seed", range(5))
def test_each_operation_is_flints_and_its_height_is_a_bound(seed):
    rng = random.Random(seed)
    with budget.budget():
        p, q = (polynomial(dense(rng), 3) for _ in "pq")
        x, y, z = Polynomial.variables(3)
        P, Q, X, Y, Z = (item.exact for item in (p, q, x, y, z))
        for found, expected in [
            (p + q, P + Q),
            (p - q, P - Q),
            (fmpq(2, 7) - p * q, fmpq(2, 7) - P * Q),
            (p / fmpq(-3, 5), P * fmpq(-5, 3)),
            (p.derivative(1), P.derivative(1)),
            (p.permuted((2, -3, 1)), P.compose(Y, -Z, X)),
            (p.identified(x + y), P.compose(-Y, Y, Z)),
            (p.moved([x / 3 + 1, y, 2 * z]), P.compose(X / 3 + 1, Y, 2 * Z)),
        ]:
            scaled = [c * found.height.denominator for c in expected.coeffs()]
            assert found.exact == expected
            assert all(c.q == 1 for c in scaled) and sum(map(abs, scaled)) <= found.height.norm


@pytest.mark.parametrize("seed", range(5))
def test_squares_are_those_of_the_definition(seed):
    rng = random.Random(seed)
    basis = [dense(rng, degree=d) for d in (0, 1, 2, 2)] + [ZERO]
    factor = [[fraction(rng) for _ in range(length)] for length in (5, 0, 2, 4, 1, 3)]
    term = square(basis, factor) | {"weights": [fraction(rng).lstrip("-") for _ in factor]}
    with budget.budget():
        phase = PhaseSpace(Polynomial.variables(3), [], [], boxed=False)
        b = [phase.read(item).exact for item in basis]
        rows = (sum(fmpq(c) * p for c, p in zip(row, b)) for row in factor)
        expected = sum(fmpq(w) * row**2 for w, row in zip(term["weights"], rows))
        assert sum_of_squares(term, phase).exact == expected
        with pytest.raises(lc.CertificateError, match="left over"):
            sum_of_squares(square([ONE], [[1, 1]]), phase)


@pytest.mark.parametrize("seed", range(30))
def test_partial_sums_take_each_map_once(seed):
    rng, signs = random.Random(seed), list(product((1, -1), repeat=3))
    group = [tuple(s * i for s, i in zip(e, g)) for g in permutations((1, 2, 3)) for e in signs]
    singular = [(1, 1, 3), (1, 1, 1), (2, -2, 3), (2, 2, 3)]
    maps = set(rng.sample(group + singular, rng.randint(1, 52)) if seed else group)
    with budget.budget():
        p = polynomial(dense(rng, degree=6), 3)
        assert sum_of_images(p, maps) == sum(p.permuted(g) for g in maps)


def test_a_large_dense_proof_needs_little_of_the_budget():
    """Four variables, V of degree 16, a dense sextic constraint, and factors of 52 bits."""
    rng = random.Random(0)
    basis = [[1, [1, *term[1:]]] for term in dense(rng, 4, 6)[1:]]
    factor = [[rng.getrandbits(52) for _ in range(i + 1)] for i in range(len(basis))]
    data = at_rest(4, value=10**60, symmetries=[[1, 2, 3, 4]], squares=[square(basis, factor)])
    data["proofs"][0]["V"], g = dense(rng, 4, 16), dense(rng, 4, 6)
    data["proofs"][0]["decrease"]["squares"][0]["times"] = g
    sides = [[1, [1], [sign, i]] for i in range(4) for sign in (1, -1)]
    data["system"] |= {"field": [dense(rng, 4, 3) for _ in range(4)], "inequalities": [g, *sides]}
    each = [
        {"symmetries": [[1, 2, 3, 4]], "squares": [square([ONE], [[1]]) | {"times": s}]}
        for s in sides
    ]
    step = {"centre": [0] * 4, "radius": [1] * 4, "sides": [NOTHING | side for side in each]}
    with budget.budget() as account:
        assert file.check(data | {"enclosure": [step]}).value == 10**60
    assert account.work < budget.MOST_WORK / 200


def test_an_interrupted_check_gives_no_verdict_and_spoils_no_later_one():
    system = lc.ODE("x' = x - x^3")
    proof, bound = lc.prove_orbit(lc.equilibria(system)[0]), lc.bound_exponent_sum(system)

    def check(stop=None):
        """The theorem, checked afresh and interrupted just once; and the number of payments."""
        payments = count()

        def watcher():
            if next(payments) == stop:
                raise OutOfTime

        with budget.interruptible(watcher):
            theorem = lc.Theorem.of(replace(proof), replace(bound.certificate))
        return str(theorem), next(payments)

    rules._closed.cache_clear()
    theorem, payments = check()
    for stop in [*range(0, payments, payments // 15), payments - 1]:
        rules._closed.cache_clear()
        with pytest.raises(OutOfTime):
            check(stop)
        assert check()[0] == theorem

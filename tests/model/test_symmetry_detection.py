"""Symmetries that are found are all there and all true; declared ones are checked exactly."""

import random
from fractions import Fraction
from itertools import permutations, product
from math import prod

import numpy as np
import pytest
import sympy

from lyapcore import ODE, InputError, systems
from lyapcore.algebra.groups import SignedPermutation, generate
from lyapcore.algebra.polynomials import normalised, ring

LORENZ = {"x": "10(y - x)", "y": "x(28 - z) - y", "z": "x y - 8z/3"}
ROTATING = {"x": "x(1 - x² - y²) - y", "y": "y(1 - x² - y²) + x"}
FORCED = {"x": "y", "y": "x - x^3 - y/5 + cos(t)"}


def group(system):
    return generate(system.symmetries, len(system.variables))


def is_symmetry(g, system):
    f, G, H = system.field, system.inequalities, system.equalities
    return (
        all(g.substitute(f[i]) == g.signs[i] * f[j] for i, j in enumerate(g.source))
        and all(normalised(g.substitute(p)) in map(normalised, G) for p in G)
        and all(normalised(g.substitute(p)) in [s * normalised(h) for h in H for s in (1, -1)]
                for p in H)
    )  # fmt: skip


@pytest.mark.parametrize(
    ("system", "order"),
    [
        (systems.triaxial(), 48),
        (systems.duffing(), 2),
        (systems.lorenz(), 2),
        (systems.henon_heiles(), 2),
        (systems.van_der_pol(), 2),
        (systems.rossler(), 1),
        (ODE(FORCED), 2),
        (ODE(LORENZ, symmetries=[]), 1),
        (ODE(ROTATING, domain=["-2 <= x <= 2", "-4 <= 2y <= 4"]), 4),
        (ODE(ROTATING, domain=["-2 <= x <= 2", "-3 <= y <= 3"]), 2),
        (ODE(ROTATING, domain="x >= 0"), 1),
        (ODE({f"x{i}": 0 for i in range(20)},
             domain="+".join(f"x{i} x{(i + 1) % 20}" for i in range(20)) + " <= 1"), 80),
        (ODE(ROTATING, domain="x = 0"), 2),
        (ODE({f"x{i}": f"(x{(i + 1) % 40} - x{(i - 2) % 40}) x{(i - 1) % 40} - x{i} + 8"
              for i in range(40)}), 40),
    ],
)  # fmt: skip
def test_known_groups(system, order):
    assert len(group(system)) == order
    assert all(is_symmetry(g, system) for g in system.symmetries)


@pytest.mark.slow
def test_the_search_agrees_with_brute_force():
    rng, x, names = random.Random(0), ring(3).gens(), ["x0", "x1", "x2"]
    everything = [SignedPermutation(p, s)
                  for p in permutations(range(3)) for s in product((1, -1), repeat=3)]  # fmt: skip

    def draw():
        return sum(rng.choice([1, -1, 2]) * prod(rng.choices(x, k=rng.randint(1, 3)))
                   for _ in range(2))  # fmt: skip

    orders = set()
    for _ in range(80):
        planted = generate(rng.sample(everything, rng.randint(1, 2)), 3)
        f, p = [draw() for _ in x], draw() + rng.randint(0, 1)
        inverses = [(g, g.inverse()) for g in planted]
        field = [sum(h.signs[i] * g.substitute(f[h.source[i]]) for g, h in inverses)
                 for i in range(3)]  # fmt: skip
        relation = rng.choice([">=", "=="])
        domain = [f"{g.substitute(p)} {relation} 0" for g in planted[: rng.choice([0, 1, 48, 48])]]
        system = ODE(dict(zip(names, map(str, field))), domain=domain)
        expected = {g for g in everything if is_symmetry(g, system)}
        assert set(group(system)) == expected
        diagonal = sum(g.is_diagonal for g in system.symmetries)
        assert set(generate(system.symmetries[:diagonal], 3)) == {
            g for g in expected if g.is_diagonal
        }
        orders.add(len(expected))
    assert len(orders) >= 6


def test_own_variables_are_never_exchanged_with_the_forcing():
    system = ODE({"x": "y", "y": "-x", "z": "(x + sin(t))^2"}, domain="x^2 + y^2 = 1")
    assert system.symmetries
    assert all(max(g.source[:3]) == 2 for g in group(system))


def test_a_huge_group_gives_true_generators():
    system = ODE({f"x{i}": f"x{i} - x{i}^3" for i in range(30)})
    assert sum(g.is_diagonal for g in system.symmetries) == 30
    assert all(is_symmetry(g, system) for g in system.symmetries)


@pytest.mark.parametrize(
    "declared",
    [
        [{"x": "-x", "y": "-y"}],
        {sympy.Symbol("x"): -sympy.Symbol("x"), "y": "−y"},
        [[[-1, 0, 0], [0, -1, 0], [0, 0, 1]]],
        [np.diag([-1.0, -1, 1])],
        [sympy.diag(-1, -1, 1)],
        systems.lorenz().symmetries,
    ],
)
def test_ways_to_declare(declared):
    assert ODE(LORENZ, symmetries=declared).symmetries == systems.lorenz().symmetries


@pytest.mark.parametrize("declared", [{"x": "-x", "y": "-y"}, -np.eye(2), -np.eye(4)])
def test_a_declared_symmetry_may_shift_the_forcing(declared):
    assert ODE(FORCED, symmetries=[declared]).symmetries == ODE(FORCED).symmetries


@pytest.mark.parametrize(
    ("declared", "domain", "words"),
    [
        ({"z": "-z"}, (), "Symmetry 2, 'z -> -z', is false: it breaks the equation for y"),
        ({"x": "-x", "y": "-y"}, "x >= 0", "false: it takes the constraint 'x >= 0'"),
        ({"x": "2x"}, (), "not exactly orthogonal"),
        ({"x": "1 - x"}, (), "not linear"),
        ({"w": "-x"}, (), "'w', which is not a variable"),
        (np.eye(2), (), "3 by 3"),
        ([1, 0, 0], (), "list of matrices"),
    ],
)
def test_a_false_symmetry_is_named(declared, domain, words):
    with pytest.raises(InputError, match=words):
        ODE(LORENZ, domain=domain, symmetries=[np.eye(3), declared])


def test_a_declared_symmetry_is_checked_again_when_a_parameter_changes():
    system = ODE({"x": "a - x"}, {"a": 0}, symmetries=[{"x": "-x"}])
    with pytest.raises(InputError, match="false"):
        system.with_parameters(a=1)


def test_other_orthogonal_symmetries_give_their_signed_permutations():
    c, s = Fraction(3, 5), Fraction(4, 5)
    mirrors = [[[c, s], [s, -c]], [[-c, -s], [-s, c]]]
    radial = {"x": "x(1 - x² - y²)", "y": "y(1 - x² - y²)"}
    assert ODE(radial, symmetries=mirrors).symmetries == (SignedPermutation((0, 1), (-1, -1)),)
    assert ODE(ROTATING, symmetries=[[[c, -s], [s, c]]]).symmetries == ()
    with pytest.raises(InputError, match="false"):
        ODE(ROTATING, symmetries=mirrors)

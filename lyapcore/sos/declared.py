"""Reading the constraints and symmetries of a region, with the checks that an ODE's get."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lyapcore.algebra.groups import SignedPermutation
from lyapcore.algebra.polynomials import Polynomial, ring
from lyapcore.checker.terms import Coordinates
from lyapcore.errors import InputError
from lyapcore.model.declared import check_declarations, read_declarations
from lyapcore.parsing.statement import Constraint, Equations, Vocabulary


def read_polynomials(given: Any, size: int) -> tuple[Polynomial, ...]:
    items = (
        tuple(given)
        if isinstance(given, Iterable) and not isinstance(given, Polynomial)
        else (given,)
    )
    for p in items:
        if not isinstance(p, Polynomial) or p.context().nvars() != size:
            raise InputError(
                f"Expected exact polynomials in {size} variables, as ODE.polynomial returns, but "
                f"got {given!r:.60}."
            )
    return items


def read_symmetries(
    given: Any, size: int, inequalities: Sequence[Polynomial], equalities: Sequence[Polynomial]
) -> tuple[SignedPermutation, ...]:
    """Generators of the signed permutations in a group that is shown to permute the constraints."""
    declarations = read_declarations(given) or ()
    mapped = {name for d in declarations if isinstance(d.images, Mapping) for name in d.images}
    short = mapped and size <= 3 and mapped <= set("xyz")
    names = tuple("xyz"[:size]) if short else ring(size).names()
    constraints = [Constraint(g, False, f"the constraint {g!s:.60} >= 0") for g in inequalities]
    constraints += [Constraint(h, True, f"the constraint {h!s:.60} = 0") for h in equalities]
    at_rest = (ring(size).constant(0),) * size
    equations = Equations(Vocabulary(names, Coordinates(names), {}), at_rest, tuple(constraints))
    return check_declarations(declarations, equations)


def spell_symmetry(g: SignedPermutation) -> str:
    moves = [(f"x{i}", f"{'-' * (s < 0)}x{j}") for i, (s, j) in enumerate(zip(g.signs, g.source))]
    return "{" + ", ".join(f"{x} -> {image}" for x, image in moves if x != image) + "}"

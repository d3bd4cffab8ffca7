"""A system in the checker's terms, as a certificate states it."""

from typing import NamedTuple

from lyapcore.checker.wording import Stated
from lyapcore.model.law import Law
from lyapcore.model.lift import Lift
from lyapcore.parsing.statement import Equations


class Definition(NamedTuple):
    """What makes two systems the same problem, in the exact words that a claim uses."""

    kind: str
    equations: tuple[str, ...]
    domain: tuple[str, ...]
    dimension: int


def stated_system(equations: Equations, lift: Lift, law: Law) -> Stated:
    """With angles or terms it gives the lift, from which the checker derives their motion itself.

    Otherwise any forcing is just more variables, whose equations and circles are listed too.
    """
    if lift.is_polynomial:
        variables, field = equations.vocabulary.variables, law.field
        constraints = equations.constraints
    else:
        variables, field = lift.names, equations.field
        constraints = equations.own_constraints
    inequalities = tuple(c.polynomial for c in constraints if not c.is_equality)
    equalities = tuple(c.polynomial for c in constraints if c.is_equality)
    return Stated(
        variables,
        law.dimension,
        field,
        inequalities,
        equalities,
        None if lift.is_polynomial else lift,
        law.discrete,
        equations.winding,
    )

"""The rule that lets a sign stand in the equations: they must not jump where it does."""

from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.decoding import require
from lyapcore.checker.wording import Stated


def first_jump(system: Stated) -> int | None:
    """The coordinate of a sign at which the system may jump; None if it is continuous.

    Where a = 0, nothing may depend on s = sign(a). So in each right-hand side, constraint and
    argument, the terms that hold s must add up to a multiple of a, as in abs(a) = a s.
    """
    if not (lift := system.lift):
        return None
    arguments = [term.argument for term in lift.terms]
    parts = [*system.field, *system.inequalities, *system.equalities, *arguments]
    for j in lift.signs:
        s, a = Polynomial.variables(lift.size)[j], Polynomial(arguments[j - lift.base], lift.size)
        for p in parts:
            rest = Polynomial(p, lift.size).over_leading_term(s)
            while quotient := rest.over_leading_term(a):
                rest -= quotient * a
            if rest:
                return j
    return None


def check_continuous(system: Stated) -> None:
    require(first_jump(system) is None, "the system may jump at a corner")

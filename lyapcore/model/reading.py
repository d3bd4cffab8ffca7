"""From the arguments that a user gives for a system to its statement."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from lyapcore.algebra.polynomials import Floats, evaluate
from lyapcore.errors import InputError
from lyapcore.model.law import Law
from lyapcore.model.lift import Lift
from lyapcore.parsing.callables import Call
from lyapcore.parsing.inputs import as_constraints, distinct, named_sources
from lyapcore.parsing.notation import read_layout
from lyapcore.parsing.recurrences import read_recurrences
from lyapcore.parsing.statement import Equations, Statement
from lyapcore.parsing.symbolic import assuming, reusable, unpacked
from lyapcore.parsing.tokens import Source, listing, read_name, resolve, shown, suggestion


def read_statement(
    equations: Any,
    parameters: Mapping[Any, Any] | None,
    domain: Any,
    variables: Any,
    *,
    discrete: bool,
) -> Statement:
    """The arguments are those of ODE and Map."""
    if isinstance(parameters, list | tuple) and variables is None:
        raise InputError(
            f"Expected a mapping of parameters, but got {shown(parameters)}. If these name "
            "the variables, pass them as variables=..."
        )
    given = parameter_sources(parameters)
    read = read_recurrences if discrete else read_layout
    equations, variables, domain = map(reusable, (equations, variables, domain))
    layout = read(unpacked(equations, discrete=discrete), variables, given)
    distinct([*given, *dict(layout.constants)])
    statement = Statement(
        layout.variables,
        given | dict(layout.constants),
        as_constraints(domain),
        layout.equations,
        orders=layout.orders,
        helpers=layout.helpers,
    )
    return assuming(statement, domain, equations, variables, parameters)


def parameter_sources(values: Mapping[Any, Any] | None) -> dict[str, Source]:
    return named_sources({} if values is None else values, "parameter", "the parameter")


def changed_parameters(
    values: Mapping[str, Any], known: Mapping[str, Fraction]
) -> dict[str, Source]:
    """New values for some of the known parameters, under the names that those have."""
    changes = {}
    for key, value in values.items():
        name = resolve(read_name(key, "parameter"), known)
        if name is None:
            raise InputError(
                f"The system has no parameter {key!r}. {suggestion(key, known)}"
                f"Its parameters are: {listing(known)}."
            )
        changes[name] = value
    return parameter_sources(changes)


def check_against(call: Call, equations: Equations, lift: Lift, law: Law) -> None:
    """Refuse a user's function if its values on numbers are not those of the equations read."""

    def right_sides(point: Floats) -> list[Floats]:
        state = lift.complete(point)
        values = [evaluate(side, state) for side in equations.field]
        for i, row in enumerate(equations.winding):
            values[i] += point @ [float(c) for c in row]
        return values

    # The image of an angle is known only up to whole turns, but its derivative is known exactly.
    call.check(right_sides, lift.turns if law.discrete else {})

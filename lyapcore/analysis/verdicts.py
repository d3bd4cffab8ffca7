"""From the ledger to an enclosure, with the reason why the work on it ended."""

import math

from lyapcore.analysis.findings import Enclosure, Stop
from lyapcore.analysis.joining import withheld
from lyapcore.analysis.ledger import Ledger
from lyapcore.bounds.result import DIMENSION, Quantity
from lyapcore.model.system import System

ENDINGS = {
    Stop.TIME_LIMIT: "The time limit allows no further program; raise it, or narrow the work by k.",
    Stop.INTERRUPTED: "The work was interrupted.",
    Stop.FAILED: "An error ended the work; see the warnings.",
}


def enclosure_of(ledger: Ledger, quantity: Quantity, cause: Stop, obstacle: str) -> Enclosure:
    """`cause` is what ended the work, unless none was left to do."""
    ends = ledger.lower(quantity), ledger.upper(quantity)
    evidence = ledger.witness(quantity), ledger.bounds.get(quantity)
    verdict = _verdict(ledger, quantity, cause, obstacle)
    history = tuple(ledger.history[quantity])
    return Enclosure(str(quantity), *ends, *evidence, *verdict, ledger.digits, history)


def _verdict(ledger: Ledger, quantity: Quantity, cause: Stop, obstacle: str) -> tuple[Stop, str]:
    system, bound = ledger.system, ledger.bounds.get(quantity)
    if ledger.closed(quantity):
        return Stop.CLOSED, ""
    if cause is Stop.NOT_REQUESTED:
        return cause, "This was not asked for; pass dimension=True."
    if cause is Stop.EMPTY:
        return cause, obstacle
    if bound and system.law.collapses(bound.value):
        return Stop.NOT_APPLICABLE, bound.reason
    if quantity == DIMENSION and (why := _why_no_dimension(ledger)):
        return Stop.NOT_APPLICABLE, why
    if cause is Stop.UNBOUNDED and not bound:
        return cause, obstacle
    return cause, _why_open(ledger, quantity, ENDINGS.get(cause, obstacle))


def _why_no_dimension(ledger: Ledger) -> str:
    """Why no bound on d_L applies; nothing if one does."""
    n = ledger.system.dimension
    if DIMENSION not in ledger.bounds and (why := withheld(ledger, n)):
        return why
    if ledger.whole_part != n:
        return ""
    where = "Volume does not shrink along the witness"
    if ledger.trace is not None:
        where = f"The {ledger.system.law.kind} {'expands' if ledger.trace else 'preserves'} volume"
    return f"{where}, so no dimension bound applies."


def _why_open(ledger: Ledger, quantity: Quantity, ending: str) -> str:
    if quantity not in ledger.bounds:
        return f"No upper bound was proved. {ending}{_size_of_lift(ledger.system)}"
    if quantity == DIMENSION and (why := withheld(ledger, ledger.whole_part + 1)):
        ending = f"A sharper bound on {why}"
    if not ledger.witness(quantity):
        corners = ledger.system.lift.signs
        clear = " off the corners (one on a corner is no witness)" if corners else ""
        return f"The gap is open: no equilibrium or periodic orbit was found{clear}. {ending}"
    if ledger.lower(quantity) == -math.inf:
        return f"{quantity} is minus infinity on the witness, which no bound can reach."
    return f"The gap is open. {ending}"


def _size_of_lift(system: System) -> str:
    if system.lift.is_polynomial:
        return ""
    degree = max(0, *(int(p.total_degree()) for row in system.law.jacobian for p in row))
    return (
        f" With its angles and functions the system has {system.lift.size} coordinates, in which "
        f"its Jacobian has degree {degree}; programs grow steeply with both."
    )

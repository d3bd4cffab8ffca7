"""Why the work on a quantity ended, in words that say what to do next."""

from lyapcore.analysis.ledger import DIMENSION, Ledger, Quantity
from lyapcore.analysis.report import Stop

ENDINGS = {
    Stop.TIME_LIMIT: "The time limit allows no further program; raise it, or narrow the work by k.",
    Stop.INTERRUPTED: "The work was interrupted.",
    Stop.EXHAUSTED: "No further program is both of use and small enough for this machine's memory.",
}


def verdict(ledger: Ledger, quantity: Quantity, cause: Stop, obstacle: str) -> tuple[Stop, str]:
    """`cause` is what ended the work, unless the ledger shows that none was left to do."""
    n, bound = ledger.system.dimension, ledger.bounds.get(quantity)
    if ledger.closed(quantity):
        return Stop.CLOSED, ""
    if cause is Stop.NOT_REQUESTED:
        return cause, "This was not asked for; pass dimension=True."
    if cause is Stop.EMPTY:
        return cause, obstacle
    if quantity == DIMENSION and ledger.whole_part == n:
        where = "Volume does not shrink along the witness"
        if ledger.trace is not None:
            where = f"The flow {'expands' if ledger.trace else 'preserves'} volume"
        return Stop.NOT_APPLICABLE, f"{where}, so no dimension bound applies."
    if cause is Stop.UNBOUNDED and not bound:
        return cause, obstacle
    if not bound:
        return cause, f"No upper bound was proved. {ENDINGS[cause]}"
    if ledger.witness(quantity):
        return cause, f"The gap is open. {ENDINGS.get(cause, obstacle)}"
    ending = ENDINGS.get(cause, obstacle) if bound.solves or cause is not Stop.EXHAUSTED else ""
    return cause, f"The gap is open: no equilibrium or periodic orbit was found. {ending}".strip()

"""The keys that a certificate may have. Under any other, a reader might find unchecked words."""

from typing import Any

from lyapcore.checker.decoding import MOST_VARIABLES
from lyapcore.errors import CertificateError

Keys = dict[str, "Keys"]
"""The keys of a record, each with those of the records under it, in lists or alone."""


def record(plain: str = "", **nested: Keys) -> Keys:
    """The `plain` keys hold only numbers, text and lists of them."""
    return {key: {} for key in plain.split()} | nested


DECOMPOSITION = record("symmetries multiples", squares=record("times basis factor weights"))
PROOF = record("method weight rate gain V", positivity=DECOMPOSITION, decrease=DECOMPOSITION)
SYSTEM = record(
    "variables dimension field right_sides map winding inequalities equalities",
    lift=record("frequencies angles terms"),
)
CELLS = record(
    "format version rounded",
    system=SYSTEM,
    claim=record("quantity value k"),
    cover=record("box period planes degree accuracy slides patches cells"),
    start=record("point target duration"),
    gauges=record("order rate norms potential"),
)
ORBIT = record(
    "format version rounded",
    system=SYSTEM,
    orbit=record("scale nodes faces squares", flow=record("ticks depth axis")),
)
CERTIFICATE = record(
    "format version rounded images tangent_scale tangent_frame fitted",
    system=SYSTEM,
    claim=record("quantity value k observable"),
    signs=record("sign floor", positive=DECOMPOSITION),
    enclosure=record(
        "centre radius range ties",
        ball=DECOMPOSITION,
        sides=DECOMPOSITION,
        trap=record("W rate", decrease=DECOMPOSITION),
    ),
    invariant=record(
        "W rate weights point",
        decrease=DECOMPOSITION,
        # A flow's wall is a decomposition, and a map's holds one.
        walls=DECOMPOSITION | record("factors rest", nonnegative=DECOMPOSITION),
    ),
    projectors={str(k): {} for k in range(MOST_VARIABLES + 1)},
    restriction=record("blades form conserved", independence=DECOMPOSITION),
    proofs=PROOF,
    contraction=PROOF,
)


def refuse_unknown_keys(data: Any, keys: Keys) -> None:
    pending = [(data, keys, "its top level")]
    while pending:
        part, known, place = pending.pop()
        if type(part) is list:
            pending += [(item, known, place) for item in part if type(item) in (list, dict)]
        elif type(part) is dict:
            for key, value in part.items():
                if key not in known:
                    raise CertificateError(
                        f"The certificate has the unknown key {key[:40]!a} in {place}. "
                        "Remove it; or, if a later release wrote the file, upgrade lyapcore."
                    )
                pending.append((value, known[key], repr(key)))

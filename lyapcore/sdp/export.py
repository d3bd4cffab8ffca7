"""Export in SDPA's sparse format."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array, vstack

from lyapcore.sdp.problem import SDP, check_data
from lyapcore.storage import writing_to

HEADER = "* lyapcore SDPA export, version 1: the optimum is minus the least cost\n"


def write_sdpa(sdp: SDP, path: str | Path, *, comment: str = "") -> None:
    """Write an SDP as a .dat-s file: maximise <F_0, Y> with <F_i, Y> = rhs[i] and Y semidefinite.

    The file's optimum is minus that of the SDP. Y holds the Gram matrices and then, since the
    format has no free variables, a diagonal block (p, q) that stands for u = p - q. Most readers
    want independent rows, which `presolve(sdp).sdp` has.

    >>> import numpy as np
    >>> from scipy.sparse import csr_array
    >>> from lyapcore.sdp import SDP, write_sdpa
    >>> one = csr_array([[1.0]])
    >>> sdp = SDP((one,), -one, np.array([-2.0]), np.ones(1))  # the least u with X - u = -2
    >>> write_sdpa(sdp, "least.dat-s")
    """
    check_data(sdp)
    with (
        writing_to(Path(path)),
        Path(path).open("w", encoding="ascii", errors="replace", newline="\n") as file,
    ):
        file.write(HEADER + "".join(f"* {line}\n" for line in comment.splitlines()))
        file.writelines(_lines(sdp))


def _lines(sdp: SDP) -> Iterator[str]:
    blocks = [(block.tocoo(), n) for block, n in zip(sdp.blocks, sdp.sizes) if n]
    count = len(sdp.cost)
    orders = [n for _, n in blocks] + ([-2 * count] if count else [])
    yield f"{sdp.rows}\n{len(orders)}\n{' '.join(map(str, orders))}\n"
    yield " ".join(repr(float(value)) for value in sdp.rhs) + "\n"
    for number, (block, n) in enumerate(blocks, start=1):
        i, j = np.divmod(block.col, n)
        values = np.where(i == j, block.data, block.data / 2)
        for row, p, q, value in zip(block.row + 1, i + 1, j + 1, values.tolist()):
            yield f"{row} {number} {p} {q} {value!r}\n"
    free = vstack([coo_array(-sdp.cost[None, :]), sdp.free], format="coo")
    for row, p, value in zip(free.row, free.col + 1, free.data.tolist()):
        yield f"{row} {len(orders)} {p} {p} {value!r}\n"
        yield f"{row} {len(orders)} {p + count} {p + count} {-value!r}\n"

"""The rules that a certificate must obey. docs/checker.md gives the argument that they are sound.

They use exact arithmetic alone, rebuild every inequality from the stored equations, and share
no code with the programs that find certificates. Nothing in a certificate is trusted.
"""

from dataclasses import dataclass, replace
from itertools import combinations
from math import comb
from typing import Any

from flint import fmpq, fmpq_mat

from lyapcore.checker import multivectors
from lyapcore.checker.arithmetic import Polynomial, inverse, pay_for_products
from lyapcore.checker.balls import is_within_rate
from lyapcore.checker.budget import STEP, Height, limit, spend
from lyapcore.checker.decoding import MOST_VARIABLES, integer, listed, number, require, sized
from lyapcore.checker.inequalities import PhaseSpace, least
from lyapcore.checker.lifting import read_rounded, read_system
from lyapcore.checker.proved import Proved
from lyapcore.checker.sets import check_invariant, check_inward, follow_boxes, with_images

Matrix = list[list[Polynomial]]


def check(data: Any) -> Proved:
    """The theorem that the certificate proves. Raises CertificateError if it proves none."""
    stated, given = read_system(data)
    n, claim, rounded = stated.dimension, data["claim"], read_rounded(data)
    phase, position = follow_boxes(given, data["enclosure"], stated.lift)
    frame = tangent_frame(data, n)
    fitted = data.get("fitted", False)
    region = fitted is False or (fitted is True and stated.inequalities)
    require(region, "there is no fitted region")
    if "invariant" in data and phase.discrete:
        check_inward(stated, given, phase, data)
    elif "invariant" in data:
        require(not stated.lift, "a lifted system has no rule for an invariant set")
        check_invariant(given, phase, position, data)
    if "images" in data:
        phase = with_images(stated, phase, data["images"])

    quantity, value, proofs = claim["quantity"], number(claim["value"]), data["proofs"]
    k, observable = 0, None
    if quantity == "average":
        observable, (proof,) = given.read(claim["observable"]), proofs
        slack = value - observable.moved(position) - phase.change(phase.read(proof["V"]))
        require(least(slack, phase, proof["decrease"]) >= 0, "the average's inequality fails")
    elif quantity == "sum":
        k = integer(claim["k"], 1, n)
        if "restriction" in data:
            require(not phase.discrete, "a map has no rule for restrictions")
            parts = restricted_pieces(phase, frame, k, data["restriction"])
        else:
            parts = pieces(phase, frame, k, data)
        require(largest_rate(phase, parts, proofs) <= value, "the stated sum is too low")
    else:
        require(quantity == "dimension", "the quantity is unknown")
        k = integer(claim["k"], 0, n - 1)
        check_dimension(phase, frame, k, value - k, data)
    box = position if phase.boxed else None
    return Proved.by(
        data,
        stated,
        given,
        quantity=quantity,
        k=k,
        observable=observable,
        value=value,
        box=box,
        rounded=rounded,
    )


@dataclass(frozen=True)
class Piece:
    """The dynamics y' = A y in the range of an orthogonal projector, where `relations` vanish."""

    A: Matrix
    projector: list[list[fmpq]]
    relations: multivectors.Relations = lambda z: []


def tangent_frame(data: Any, n: int) -> fmpq_mat:
    """The constant basis in which tangent vectors are measured, as columns."""
    scale = [number(s) for s in sized(data["tangent_scale"], n)]
    require(all(s > 0 for s in scale), "a tangent scale is not positive")
    rows = data.get("tangent_frame", [[int(i == j) for j in range(n)] for i in range(n)])
    rows = [[number(c) for c in sized(row, n)] for row in sized(rows, n)]
    pay_for_products(n, (Height.of(scale) * Height.of(c for row in rows for c in row)) ** n)
    frame = fmpq_mat([[s * c for c in row] for s, row in zip(scale, rows)])
    require(frame.det() != 0, "the tangent frame is no basis")
    return frame


def along_frame(p: Polynomial, frame: fmpq_mat) -> list[Polynomial]:
    """The derivative of p along each vector of the frame."""
    gradient = [p.derivative(i) for i in range(frame.nrows())]
    return product([gradient], frame.tolist(), 0 * p)[0]


def compound(phase: PhaseSpace, frame: fmpq_mat, k: int) -> Matrix:
    """Df^[k], or a map's matrix of minors, from its action on blades of the basis `frame`."""
    n = frame.nrows()
    limit(len(phase.field) + comb(n, k), MOST_VARIABLES, "variables, tangent ones included")
    subsets = {subset: row for row, subset in enumerate(combinations(range(n), k))}
    size, zero = len(subsets), 0 * phase.x[0]
    A = [[zero] * size for _ in range(size)]
    rows = phase.jacobian or [[f.derivative(j) for j in range(n)] for f in phase.field[:n]]
    Df = product(inverse(frame), product(rows, frame.tolist(), zero), zero)
    if phase.discrete:
        columns = [blade_of([[row[j] for row in Df] for j in subset], zero) for subset in subsets]
        return [[column.get(subset, zero) for column in columns] for subset in subsets]
    for subset, column in subsets.items():
        for place, j in enumerate(subset):
            others = subset[:place] + subset[place + 1 :]
            for i in set(range(n)) - set(others):
                image = tuple(sorted((*others, i)))
                A[subsets[image]][column] += (-1) ** (place + image.index(i)) * Df[i][j]
    return A


def blade_of(vectors: Matrix, zero: Polynomial) -> dict[tuple[int, ...], Polynomial]:
    """Their exterior product: its component along each increasing tuple of directions."""
    blade: dict[tuple[int, ...], Polynomial] = {(): zero + 1}
    for vector in vectors:
        spend(len(blade) * len(vector) * STEP)
        factors, blade = blade, {}
        for others, p in factors.items():
            for i in (i for i, entry in enumerate(vector) if entry and i not in others):
                image, passed = tuple(sorted((*others, i))), sum(j > i for j in others)
                blade[image] = blade.get(image, zero) + (-1) ** passed * p * vector[i]
    return blade


def pieces(phase: PhaseSpace, frame: fmpq_mat, k: int, data: Any) -> list[Piece]:
    """The diagonal blocks of Df^[k], in a basis in which it is block triangular."""
    A, zero = compound(phase, frame, k), 0 * phase.x[0]
    size = len(A)
    projectors = [
        fmpq_mat([[number(c) for c in sized(row, size)] for row in sized(P, size)])
        for P in listed(data["projectors"][str(k)])
    ]
    height = Height.of(c for P in projectors for c in P.entries())
    for _ in projectors:
        pay_for_products(size, height)
    one = identity(size)
    require(all(P == P.transpose() == P * P for P in projectors), "a matrix is no projector")
    require(sum(projectors, 0 * one) == one, "the subspaces do not fill the tangent space")
    found, rest = [], one
    for P in projectors:
        rest, AP = rest - P, product(A, P.tolist(), zero)
        leak = product(rest.tolist(), AP, zero)
        require(not any(p for row in leak for p in row), "a subspace is not invariant")
        block, live = product(P.tolist(), AP, zero), [i for i in range(size) if P[i, i] != 0]
        found.append(
            Piece(
                [[block[i][j] for j in live] for i in live], [[P[i, j] for j in live] for i in live]
            )
        )
    return found


def restricted_pieces(phase: PhaseSpace, frame: fmpq_mat, k: int, data: Any) -> list[Piece]:
    """Smaller sets of j-vectors, for j = k and below, whose growth bounds that of k-vectors."""
    n, form, zero = frame.nrows(), None, 0 * phase.x[0]
    integrals = [phase.read(H) for H in listed(data.get("conserved", []))]
    require(not (integrals and phase.jacobian), "a lifted system has no rule for level sets")
    require(all(phase.change(H) == 0 for H in integrals), "a quantity is not conserved")
    limit(n, multivectors.MOST_DIRECTIONS, "variables for a restriction")
    gradients = [along_frame(H, frame) for H in integrals]
    if gradients:
        volume = multivectors.squared_volume(gradients, n, zero)
        require(least(volume, phase, data["independence"]) > 0, "gradients may be dependent")
    if "form" in data:
        require(not gradients, "isotropy cannot be combined with tangency")
        form = multivectors.hamiltonian_form(data["form"], compound(phase, frame, 1))
        k = min(k, n - k)  # A symplectic map stretches k-volumes and (n - k)-volumes alike.
    r, found = len(gradients), []
    for j in range(min(k, n - r), max(k - r, 0) - 1, -1):
        A = compound(phase, frame, j)
        relations = multivectors.relations(n, j, data["blades"] is True, form, gradients)
        found.append(Piece(A, identity(len(A)).tolist(), relations))
    return found


def identity(size: int) -> fmpq_mat:
    return fmpq_mat([[int(i == j) for j in range(size)] for i in range(size)])


def product(A: Any, B: Any, zero: Polynomial) -> Matrix:
    spend(len(A) * len(B) ** 2 * STEP // 10)
    return [
        [sum((a * b for a, b in zip(row, column) if a and b), zero) for column in zip(*B)]
        for row in A
    ]


def growth_rate(phase: PhaseSpace, factors: list[Piece], proof: Any) -> tuple[fmpq, fmpq]:
    """Proves that |y|^(1-s) |y'|^s grows no faster than exp(rate t), and returns s and the rate.

    y and y' evolve in the first and the second factor. With one factor, s is 0.
    """
    s, rate = number(proof["weight"]), number(proof["rate"])
    require(0 <= s < 1 and (len(factors) == 2 or s == 0), "a weight is out of range")
    alone = len(factors) == 1 and proof["method"] == "shifted"
    require(alone or not phase.discrete, "a map has only the shifted method, on one piece")
    start = len(phase.field)
    joint = start + sum(len(piece.A) for piece in factors)
    x = Polynomial.variables(joint)
    zero = 0 * x[0]
    f, inequalities, equalities = (
        [p.extended(joint) for p in part]
        for part in (phase.field, phase.inequalities, phase.equalities)
    )
    Phi, linear, projected = [zero, zero], list[Polynomial](), list[Polynomial]()
    for i, piece in enumerate(factors):
        z = x[start + len(linear) :][: len(piece.A)]
        Az = [sum((a.extended(joint) * zj for a, zj in zip(row, z) if a), zero) for row in piece.A]
        Phi[i] = sum((zi * a for zi, a in zip(z, Az)), zero)
        linear += Az
        projected += [a - Phi[i] * zi for a, zi in zip(Az, z)]
        equalities += [sum((zi * zi for zi in z), zero) - 1, *piece.relations(z)]
        equalities += [zi - Pz for zi, (Pz,) in zip(z, product(piece.projector, [*zip(z)], zero))]

    spheres = PhaseSpace(f + projected, inequalities, equalities, phase.boxed, lost=phase.lost)
    V = spheres.read(proof["V"])
    if proof["method"] == "sphere":
        slack = rate - (1 - s) * Phi[0] - s * Phi[1] - spheres.change(V)
    else:
        require(proof["method"] in ("shifted", "adjoint"), "the method is unknown")
        end = start + len(factors[0].A)
        quadratic = all(sum(m[start:end]) == 2 and sum(m[end:]) == 0 for m in V.monomials())
        require(quadratic, "V is not a quadratic form in w")
        require(least(V, spheres, proof["positivity"]) > 0, "V need not be positive")
        motion = f + linear
        if proof["method"] == "adjoint":
            require(len(factors) == 1 and not factors[0].relations(z), "covectors are restricted")
            A = [[a.extended(joint) for a in row] for row in factors[0].A]
            motion = [-p for p in f] + product([z], A, zero)[0]  # Covectors, back in time.
        change = replace(spheres, field=motion, discrete=phase.discrete).change(V)
        if phase.discrete:
            gain = number(proof["gain"])
            require(is_within_rate(1 + gain, rate), "the rate is too low for the gain")
            slack = gain * V - change
        else:
            slack = 2 * (rate - s * Phi[1]) * V - (1 - s) * change
    require(least(slack, spheres, proof["decrease"]) >= 0, "the inequality for growth fails")
    return s, rate


def largest_rate(phase: PhaseSpace, parts: list[Piece], proofs: Any) -> fmpq:
    """A bound on the growth rate of k-volumes, from one proof for each piece."""
    return max(
        growth_rate(phase, [p], proof)[1] for p, proof in zip(parts, sized(proofs, len(parts)))
    )


def check_dimension(phase: PhaseSpace, frame: fmpq_mat, k: int, B: fmpq, data: Any) -> None:
    """Proves that M_(k+1) < 0, and that (1 - B) M_k + B M_(k+1) <= 0."""
    require(0 <= B < 1 and (k > 0 or B == 0), "the dimension does not lie between k and k + 1")
    upper = pieces(phase, frame, k + 1, data)
    contraction = largest_rate(phase, upper, data["contraction"])
    require(contraction < 0, "volumes of the next dimension need not shrink")
    lower = pieces(phase, frame, k, data) if k else []
    for piece, proofs in zip(lower, sized(data["proofs"], len(lower))):
        # Either the piece is bounded alone, or together with each piece of the next dimension.
        if isinstance(proofs, dict):
            rates = [growth_rate(phase, [piece], proofs)]
        else:
            pairs = zip(upper, sized(proofs, len(upper)))
            rates = [growth_rate(phase, [piece, other], proof) for other, proof in pairs]
        for s, rate in rates:
            require(s <= B and (1 - B) * rate + (B - s) * contraction <= 0, "too low a dimension")

"""Symmetries that the user declares: reading them, and checking them exactly."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, product
from math import comb, prod
from typing import Any

from flint import fmpq_mat

from lyapcore.algebra.groups import LARGEST_GROUP, SignedPermutation, generate
from lyapcore.algebra.polynomials import Polynomial, extend, normalised, ring, total
from lyapcore.algebra.subspaces import identity
from lyapcore.checker.terms import Coordinates
from lyapcore.errors import InputError
from lyapcore.model.lift import Lift
from lyapcore.parsing.inputs import as_list, as_source, named_sources
from lyapcore.parsing.limits import MAX_BITS, MAX_LENGTH, MAX_SYMMETRIES, check_count
from lyapcore.parsing.statement import Equations, Vocabulary
from lyapcore.parsing.tokens import Source, listing, resolve, shown

_MAX_ENTRIES = 500_000
"""Matrix entries to compute while listing a group, which may be infinite."""
_MAX_EXPANSION = 1_000_000


@dataclass(frozen=True)
class Declaration:
    """A linear map as text: the rows of its matrix, or the images of some variables."""

    title: str
    rows: tuple[tuple[Source, ...], ...] | None = None
    images: Mapping[str, Source] | None = None


def read_declarations(symmetries: Any) -> tuple[Declaration, ...] | None:
    if symmetries is None:
        return None
    items = [symmetries] if getattr(symmetries, "is_Matrix", False) else as_list(symmetries)
    check_count("declared symmetries", len(items), MAX_SYMMETRIES)
    declarations, length = [], 0
    for number, item in enumerate(items, 1):
        declarations.append(d := _declaration(item, number))
        length += sum(len(s.text) for s in chain((d.images or {}).values(), *(d.rows or ())))
        check_count("characters in its symmetries", length, MAX_LENGTH)
    return tuple(declarations)


def check_declarations(
    declarations: Sequence[Declaration], equations: Equations
) -> tuple[SignedPermutation, ...]:
    """Generators of the signed permutations in the declared group, the sign changes first.

    The field is that of the variables that a user sees. The results act on all the coordinates.
    """
    size = equations.vocabulary.coordinates.size
    matrices = [_checked(declaration, equations) for declaration in declarations]
    found = [g for g in map(_as_signed_permutation, matrices) if g]
    if len(found) < len(matrices):
        group = generate(found, size)
        for g in sorted(filter(None, map(_as_signed_permutation, _elements(matrices, size)))):
            if g not in group:
                found.append(g)
                group = generate(found, size)
    generators = dict.fromkeys(g for g in found if g != SignedPermutation.identity(size))
    return tuple(sorted(generators, key=lambda g: not g.is_diagonal))


def _declaration(item: Any, number: int) -> Declaration:
    role = f"symmetry {number}"
    if isinstance(item, Mapping):
        images = named_sources(item, "variable", f"{role}, in the image of")
        text = ", ".join(f"{name} -> {image.text}" for name, image in images.items())
        return Declaration(f"Symmetry {number}, {shown(text)},", images=images)
    matrix = item.matrix() if isinstance(item, SignedPermutation) else item
    rows = matrix.tolist() if hasattr(matrix, "tolist") else matrix
    if not isinstance(rows, list | tuple) or not all(map(_is_row, rows)):
        raise InputError(
            f"Symmetry {number} is {shown(item)}. Give `symmetries` as a list of matrices or of "
            'mappings, such as [{"x": "-x", "y": "-y"}].'
        )
    sources = tuple(tuple(as_source(entry, role) for entry in row) for row in rows)
    text = "; ".join(" ".join(entry.text for entry in row) for row in sources)
    return Declaration(f"Symmetry {number}, {shown(f'[{text}]')},", rows=sources)


def _is_row(row: Any) -> bool:
    return isinstance(row, list | tuple) or getattr(row, "ndim", 0) == 1


def _images(declaration: Declaration, vocabulary: Vocabulary) -> dict[int, Polynomial]:
    """What replaces each variable that the declaration speaks of."""
    lift, names = vocabulary.coordinates, vocabulary.variables
    # Here an angle stands for itself, and its sine follows it.
    plain = Coordinates(lift.names, lift.frequencies)
    vocabulary = replace(vocabulary, coordinates=plain, helpers=())
    namespace = vocabulary.namespace()
    if declaration.images is not None:
        images = {}
        for name, source in declaration.images.items():
            if (known := resolve(name, names)) is None:
                raise InputError(
                    f"{declaration.title} maps {name!r}, which is not a variable. "
                    f"The variables are {listing(names)}."
                )
            images[names.index(known)] = vocabulary.polynomial(source, namespace)
        return images
    rows, n = declaration.rows or (), vocabulary.dimension
    if len(rows) not in (n, len(names)) or any(len(row) != len(rows) for row in rows):
        raise InputError(f"{declaration.title} has the wrong shape. Give a {n} by {n} matrix.")
    x = ring(len(names)).gens()
    return {
        i: total([vocabulary.polynomial(a, namespace) * x_j for a, x_j in zip(row, x)], len(x))
        for i, row in enumerate(rows)
    }


def _checked(declaration: Declaration, equations: Equations) -> fmpq_mat:
    """The matrix of a declared symmetry, which is shown to be one."""
    size, n = len(equations.field), equations.vocabulary.dimension
    lift = Lift.of(equations.vocabulary.coordinates)
    given = {i: extend(p, lift.size) for i, p in _images(declaration, equations.vocabulary).items()}
    if any(sum(m) != 1 for image in given.values() for m in image.monoms()):
        raise InputError(
            f"{declaration.title} is not linear. Move its fixed point to the origin, or leave "
            "it out."
        )
    if _expanded_terms(given, equations) > _MAX_EXPANSION:
        raise InputError(
            f"{declaration.title} is too costly to check: substituting it passes the limit of "
            f"{_MAX_EXPANSION} terms. Leave it out."
        )
    faults, units = [], [x.monoms()[0] for x in lift.x]
    for shifted in _time_shifts(given, lift):
        if (images := lift.extended(shifted)) is None:
            faults.append("it does not take the system's angles and functions to each other")
            continue
        rows = [[p[unit] for unit in units] for p in images]
        g = fmpq_mat(rows)
        if g * g.transpose() != identity(lift.size):
            raise InputError(
                f"{declaration.title} is not exactly orthogonal. Declare only orthogonal maps with "
                "rational entries; the bounds hold without the others."
            )
        if any(rows[i][j] for i in range(n) for j in range(n, size)):
            raise InputError(
                f"{declaration.title} mixes the forcing into the system's own variables. "
                "Leave it out."
            )
        faults.append(_fault(g, images, equations))
        if not faults[-1]:
            return g
    raise InputError(
        f"{declaration.title} is false: {faults[0]}. Correct it, or leave out `symmetries` to have "
        "them found."
    )


def _expanded_terms(images: Mapping[int, Polynomial], equations: Equations) -> int:
    """At most how many terms arise when the images are put into the system and multiplied out."""
    widths = {i: len(image) for i, image in images.items() if len(image) > 1}
    polynomials = [*equations.field, *(c.polynomial for c in equations.constraints)]
    return sum(
        prod(comb(width - 1 + int(m[i]), width - 1) for i, width in widths.items())
        for p in polynomials
        for m in p.monoms()
    )


def _time_shifts(given: Mapping[int, Polynomial], lift: Lift) -> Iterator[list[Polynomial]]:
    """The map on all variables, with each unmentioned forcing shifted by half a period or not."""
    x, n, size = lift.x, lift.clocks.start, lift.clocks.stop
    free = [i for i in range(n, size, 2) if i not in given and i + 1 not in given]
    for signs in product((1, -1), repeat=len(free)):
        shifted = {j: sign * x[j] for i, sign in zip(free, signs) for j in (i, i + 1)}
        yield [given.get(i, shifted.get(i, x[i])) for i in range(size)]


def _fault(g: fmpq_mat, images: Sequence[Polynomial], equations: Equations) -> str:
    """What the map breaks, in words; nothing if it is a symmetry."""
    for i, (name, f) in enumerate(zip(equations.vocabulary.variables, equations.field)):
        if f.compose(*images) != total(
            [g[i, j] * p for j, p in enumerate(equations.field)], len(images)
        ):
            return f"it breaks the equation for {name}"
    listed = {(c.is_equality, str(normalised(c.polynomial))) for c in equations.constraints}
    for c in equations.constraints:
        image = normalised(c.polynomial.compose(*images))
        multiples = [image, -image] if c.is_equality else [image]
        if not any((c.is_equality, str(p)) in listed for p in multiples):
            return f"it takes {c.role} to one that the domain does not list"
    return ""


def _elements(generators: Sequence[fmpq_mat], size: int) -> list[fmpq_mat]:
    """The group generated, or as much of it as is worth listing."""
    elements = [identity(size)]
    seen = {str(elements[0])}
    for done, g in enumerate(elements):
        if len(elements) > 8 * LARGEST_GROUP or done * len(generators) * size**2 > _MAX_ENTRIES:
            break
        for h in (g * generator for generator in generators):
            if h.numer_denom()[1].bit_length() <= MAX_BITS // 10 and (key := str(h)) not in seen:
                seen.add(key)
                elements.append(h)
    return elements


def _as_signed_permutation(g: fmpq_mat) -> SignedPermutation | None:
    """An orthogonal matrix is a signed permutation exactly if its entries are integers."""
    integers, denominator = g.numer_denom()
    if denominator != 1:
        return None
    entries = [(j, int(a)) for row in integers.tolist() for j, a in enumerate(row) if a]
    return SignedPermutation(*zip(*entries))

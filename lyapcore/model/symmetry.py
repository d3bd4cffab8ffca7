"""Finding the signed permutations that preserve a vector field and its domain."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from math import prod

from flint import fmpq, nmod_mat

from lyapcore.algebra.groups import SignedPermutation, generate
from lyapcore.algebra.polynomials import Polynomial, normalised
from lyapcore.model.law import Law
from lyapcore.model.lift import Lift
from lyapcore.parsing.statement import Constraint, Equations

_MAX_WORK = 150_000
"""Monomials to look at before the search makes do with the subgroup that it has found."""

Monomial = frozenset[tuple[int, int]]
"""The pairs (variable, exponent) whose exponent is not zero."""
Coefficients = dict[Monomial, fmpq]
FieldEntry = tuple[int | None, Monomial, fmpq]
Image = tuple[int, int]
"""(j, s): the variable is replaced by s times variable j."""


def find_symmetries(equations: Equations) -> tuple[SignedPermutation, ...]:
    """Generators of the signed permutations that are symmetries, the sign changes first."""
    generators = _sign_changes(equations)
    search = _Search(equations)
    # Linear algebra misses sign changes that exchange constraints, such as two walls of a box.
    for diagonal in (True, False):
        search.complete(generators, diagonal=diagonal)
    return tuple(generators)


def is_lifted(g: SignedPermutation, lift: Lift, law: Law) -> bool:
    """Whether a map of the coordinates comes from one of the variables, and suits the law's form.

    The polynomial field alone has more symmetries, such as those that shift x against tanh(x).
    """
    images, Df = [s * lift.x[j] for s, j in zip(g.signs, g.source)], law.jacobian
    if max(g.source[: lift.clocks.stop]) >= lift.clocks.stop or lift.extended(images) != images:
        return False
    moves = list(zip(g.source, g.signs))
    return all(g.substitute(f) == s * law.field[i] for f, (i, s) in zip(law.field, moves)) and all(
        g.substitute(p) == s * r * Df[i][j]
        for row, (i, s) in zip(Df, moves)
        for p, (j, r) in zip(row, moves)
    )


def subgroup(
    generators: Sequence[SignedPermutation], size: int, keeps: Callable[[SignedPermutation], bool]
) -> tuple[SignedPermutation, ...]:
    """Generators of the elements that keep something, the sign changes first."""
    if all(map(keeps, generators)):
        return tuple(generators)
    found, group = list[SignedPermutation](), generate((), size)
    for g in sorted(generate(generators, size), key=lambda g: not g.is_diagonal):
        if g not in group and keeps(g):
            found.append(g)
            group = generate(found, size)
    return tuple(found)


def _coefficients(p: Polynomial) -> Coefficients:
    return {frozenset((i, int(e)) for i, e in enumerate(m) if e): c for m, c in p.terms()}


def _sign_changes(equations: Equations) -> list[SignedPermutation]:
    """A basis of the sign changes that preserve the field and each constraint on its own."""
    size = len(equations.field)
    rows = {(0,) * size}
    for i, f in enumerate(equations.field):
        rows |= {tuple(int(e + (j == i)) % 2 for j, e in enumerate(m)) for m in f.monoms()}
    for constraint in equations.constraints:
        monomials = constraint.polynomial.monoms()
        like = monomials[0] if constraint.is_equality else (0,) * size
        rows |= {tuple(int(a + b) % 2 for a, b in zip(m, like)) for m in monomials}
    kernel, nullity = nmod_mat([list(row) for row in sorted(rows)], 2).nullspace()
    return [
        SignedPermutation(tuple(range(size)), tuple(1 - 2 * int(kernel[i, j]) for i in range(size)))
        for j in range(nullity)
    ]


class _Search:
    """Backtracking over the images of the variables, along a chain of stabilisers.

    Each term and each constraint is tested as soon as all its variables have their images.
    """

    def __init__(self, equations: Equations) -> None:
        self.size = len(equations.field)
        self.field = [_coefficients(f) for f in equations.field]
        constraints = [_scaled(c) for c in equations.constraints]
        self.listed = {
            (is_equality, frozenset((m, sign * c) for m, c in terms.items()))
            for is_equality, terms in constraints
            for sign in ((1, -1) if is_equality else (1,))
        }
        self.listed_terms = {term for _, terms in self.listed for term in terms}
        self.colours = _colours(self.field, constraints, equations.vocabulary.dimension)
        # A term is (equation, monomial, coefficient); that of a constraint has no equation.
        terms: list[FieldEntry] = [
            (i, m, c) for i, f in enumerate(self.field) for m, c in f.items()
        ]
        terms += [(None, m, c) for _, p in constraints for m, c in p.items() if m]
        supports = [_support([m]) | (set() if i is None else {i}) for i, m, _ in terms]
        self.order = _connected_order(supports, self.size)
        level = {variable: depth for depth, variable in enumerate(self.order)}
        self.terms_due: list[list[FieldEntry]] = [[] for _ in self.order]
        for term, support in zip(terms, supports):
            self.terms_due[max(level[j] for j in support)].append(term)
        self.constraints_due: list[list[tuple[bool, Coefficients]]] = [[] for _ in self.order]
        for constraint in constraints:
            due = max((level[j] for j in _support(constraint[1])), default=0)
            self.constraints_due[due].append(constraint)
        self.work = 0

    def complete(self, generators: list[SignedPermutation], *, diagonal: bool) -> None:
        """Add a generator for each image of each variable that the known ones do not reach."""
        self.work = 0
        for depth, variable in reversed(list(enumerate(self.order))):
            fixed = {i: (i, 1) for i in self.order[:depth]}
            stabiliser = [
                g for g in generators if all((g.source[i], g.signs[i]) == (i, 1) for i in fixed)
            ]
            reached = _orbit(variable, stabiliser)
            for image in self._candidates(fixed, diagonal):
                if image not in reached and (g := self._extend(fixed, image, diagonal)):
                    stabiliser.append(g)
                    generators.append(g)
                    reached = _orbit(variable, stabiliser)

    def _candidates(self, images: Mapping[int, Image], diagonal: bool) -> Iterator[Image]:
        variable, taken = self.order[len(images)], {j for j, _ in images.values()}
        others = [] if diagonal else [j for j in self.order if j != variable]
        for j in [variable, *others]:
            if j not in taken and self.colours[j] == self.colours[variable]:
                yield from ((j, 1), (j, -1))

    def _extend(
        self, earlier: Mapping[int, Image], image: Image, diagonal: bool
    ) -> SignedPermutation | None:
        """A symmetry with the earlier images, and this one for the next variable."""
        depth = len(earlier)
        images = {**earlier, self.order[depth]: image}
        if self.work > _MAX_WORK or not self._fits(images, depth):
            return None
        if len(images) == self.size:
            return SignedPermutation(*zip(*(images[i] for i in range(self.size))))
        for following in self._candidates(images, diagonal):
            if g := self._extend(images, following, diagonal):
                return g
        return None

    def _fits(self, images: Mapping[int, Image], depth: int) -> bool:
        def moved(m: Monomial, c: fmpq) -> tuple[Monomial, fmpq]:
            self.work += 1
            sign = prod(images[i][1] for i, e in m if e % 2)
            return frozenset((images[i][0], e) for i, e in m), sign * c

        self.work += 1
        for i, m, c in self.terms_due[depth]:
            monomial, coefficient = moved(m, c)
            if i is None:
                fits = (monomial, coefficient) in self.listed_terms
            else:
                fits = self.field[images[i][0]].get(monomial) == images[i][1] * coefficient
            if not fits:
                return False
        return all(
            (is_equality, frozenset(moved(m, c) for m, c in terms.items())) in self.listed
            for is_equality, terms in self.constraints_due[depth]
        )


def _scaled(constraint: Constraint) -> tuple[bool, Coefficients]:
    return constraint.is_equality, _coefficients(normalised(constraint.polynomial))


def _support(monomials: Iterable[Monomial]) -> set[int]:
    return {i for m in monomials for i, _ in m}


def _colours(
    field: Sequence[Coefficients], constraints: Sequence[tuple[bool, Coefficients]], dimension: int
) -> list[int]:
    """Labels that are equal for any two variables which a symmetry can exchange."""
    marks: list[set[Hashable]] = [{i < dimension} for i in range(len(field))]
    for i, f in enumerate(field):
        for m, c in f.items():
            shape = (abs(c), *sorted(e for _, e in m))
            marks[i].add(("equation", shape))
            for j, e in m:
                marks[j].add(("term", shape, e, i == j))
    for is_equality, terms in constraints:
        for m, c in terms.items():
            for j, e in m:
                marks[j].add(("constraint", is_equality, abs(c), e, len(m)))
    return [marks.index(mark) for mark in marks]


def _connected_order(supports: Iterable[set[int]], size: int) -> list[int]:
    """The variables, each next one completing as many terms as possible, so as to prune early."""
    order: list[int] = []
    pending = {frozenset(support) for support in supports if len(support) > 1}
    while len(order) < size:
        completes = Counter(i for support in pending if len(support) == 1 for i in support)
        order.append(max((i for i in range(size) if i not in order), key=completes.__getitem__))
        pending = {support - {order[-1]} for support in pending}
    return order


def _orbit(variable: int, generators: Sequence[SignedPermutation]) -> set[Image]:
    frontier, seen = [(variable, 1)], {(variable, 1)}
    for j, sign in frontier:
        new = {(g.source[j], sign * g.signs[j]) for g in generators} - seen
        seen |= new
        frontier += new
    return seen

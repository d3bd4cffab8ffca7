"""Monomial bases, groups, elimination and invariant subspaces."""

from math import comb

import numpy as np
import pytest
from flint import fmpq_mat
from scipy.sparse import csr_array

from lyapcore.algebra.compounds import multiplicative_compound
from lyapcore.algebra.elimination import eliminate
from lyapcore.algebra.groups import SignedPermutation, generate
from lyapcore.algebra.irreducibles import partner_bases
from lyapcore.algebra.monomials import MonomialIndex, Space, act, encode
from lyapcore.algebra.polynomials import from_terms, ring
from lyapcore.algebra.subspaces import coefficient_matrices, identity, triangular_projectors

FLIP = SignedPermutation((0, 1, 2), (-1, 1, 1))
SWAP = SignedPermutation((1, 0, 2), (1, 1, 1))
CYCLE = SignedPermutation((1, 2, 0), (1, 1, 1))
QUARTER_TURN = SignedPermutation((1, 0, 2), (-1, 1, 1))
OCTAHEDRAL = generate([FLIP, SWAP, CYCLE], 3)


def test_a_space_has_a_degree_for_each_group_and_a_total():
    monomials = Space.up_to([2, 3], [4, 2]).monomials()
    assert len(np.unique(monomials, axis=0)) == len(monomials) == comb(6, 2) * comb(5, 3)
    capped = Space.up_to([2, 3], [4, 2], total=4)
    assert {tuple(m) for m in capped.monomials()} == {tuple(m) for m in monomials if m.sum() <= 4}
    assert capped.dimension == len(capped.monomials())


def test_signed_permutations_agree_with_their_matrices():
    assert len(OCTAHEDRAL) == 48
    for g in OCTAHEDRAL:
        assert ((g @ QUARTER_TURN).matrix() == g.matrix() @ QUARTER_TURN.matrix()).all()
        assert (g.inverse().matrix() == g.matrix().T).all()
        assert np.allclose(g.compound(2).matrix(), multiplicative_compound(g.matrix(), 2))


def test_codes_follow_substitution():
    monomials = Space.up_to([3], [3]).monomials()
    table = MonomialIndex(monomials)
    for g in OCTAHEDRAL:
        codes, signs = act(g, monomials)
        for m, image, sign in zip(monomials, monomials[table.find(codes)], signs):
            assert g.substitute(from_terms(m[None], [1])) == from_terms(image[None], [int(sign)])
    assert table.find(encode(np.array([[4, 0, 0]], np.uint8))) == [-1]


@pytest.mark.parametrize("generators", [[], [FLIP], [CYCLE], [QUARTER_TURN], [FLIP, SWAP, CYCLE]])
def test_one_partner_of_each_representation_generates_everything(generators):
    group, monomials = generate(generators, 3), Space.up_to([3], [4]).monomials()
    table, spans = MonomialIndex(monomials), []
    for basis in partner_bases(monomials, group):
        images = np.zeros((len(group), *basis.shape))
        for image, g in zip(images, group):
            codes, signs = act(g, monomials)
            image[:, table.find(codes)] = basis.toarray() * signs
        spans.append(images.reshape(-1, len(monomials)))
    assert sum(np.linalg.matrix_rank(span) for span in spans) == len(monomials)
    assert all(not (a @ b.T).any() for i, a in enumerate(spans) for b in spans[:i])


def test_octahedral_blocks_are_as_small_as_the_characters_allow():
    monomials = Space.up_to([3], [4]).monomials()
    table, characters = MonomialIndex(monomials), []
    for g in OCTAHEDRAL:
        codes, signs = act(g, monomials)
        characters.append(int(signs[table.find(codes) == np.arange(len(codes))].sum()))
    orders = [basis.shape[0] for basis in partner_bases(monomials, OCTAHEDRAL)]
    assert sum(n**2 for n in orders) == np.mean(np.square(characters))


@pytest.mark.parametrize("prefer_last", [True, False])
def test_normal_forms_vanish_exactly_on_the_relations(prefer_last):
    rng = np.random.default_rng(1)
    relations = rng.integers(-2, 3, (12, 30)) * (rng.random((12, 30)) < 0.2)
    relations = np.vstack([relations, relations[:4] - relations[4:8]]) / 3
    found = eliminate(csr_array(relations), prefer_last=prefer_last)
    assert len(found.kept) == 30 - np.linalg.matrix_rank(relations)
    assert np.allclose(found.normal_form @ relations.T, 0)
    assert np.allclose(found.normal_form.toarray()[:, found.kept], np.eye(len(found.kept)))


def test_a_hidden_triangular_form_is_found():
    x, y = ring(2).gens()
    A = np.empty((3, 3), object)
    for place, entry in zip(np.ndindex(3, 3), [x, 1, y, x * y, y, 1, 0, 0, x + y]):
        A[place] = entry + 0 * x
    T = fmpq_mat([[1, 2, 0], [0, 1, 3], [1, 0, 1]])
    hidden = (np.array(T.tolist()) @ A @ np.array(T.inv().tolist())).tolist()
    first, second = triangular_projectors(hidden)
    assert (first.rank(), second.rank()) == (2, 1)
    assert first + second == identity(3)
    assert all((second * M * first).rank() == 0 for M in coefficient_matrices(hidden).values())

"""The SDP layer, on programs whose answers are known."""

import itertools
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, hstack, vstack
from threadpoolctl import threadpool_info

from lyapcore.errors import InputError, SolverError, TooLargeError
from lyapcore.sdp import (
    SDP,
    Outcome,
    check_solver,
    driver,
    machine,
    memory_needed,
    newton,
    presolve,
    seconds_needed,
    solve,
    write_sdpa,
)
from lyapcore.sdp.cholesky import Triangle
from lyapcore.sdp.faces import face_from_dual
from lyapcore.sdp.quality import Point
from lyapcore.sdp.saddle import Saddle
from lyapcore.sdp.schur import Share, add_schur
from lyapcore.sdp.sparse import distinct_columns, staircase
from lyapcore.sdp.threads import team

CAMEL = {(2, 0): 4, (4, 0): -2.1, (6, 0): 1 / 3, (1, 1): 1, (0, 2): -4, (0, 4): 4}
CAMEL_DEPTH = 1.0316284534898774
MOTZKIN = {(4, 2): 1, (2, 4): 1, (2, 2): -3}


def build(blocks, free, rhs, cost):
    free = np.reshape(free, (len(rhs), len(cost)))
    matrices = [csr_array(np.array(matrix, float)) for matrix in (*blocks, free)]
    return SDP(tuple(matrices[:-1]), matrices[-1], np.array(rhs, float), np.array(cost, float))


def sum_of_squares(polynomial, degree):
    """The least u for which polynomial + u is a sum of squares of that degree."""

    def monomials(top):
        size = len(next(iter(polynomial)))
        return [e for e in itertools.product(range(top + 1), repeat=size) if sum(e) <= top]

    basis, rows = monomials(degree), monomials(2 * degree)
    block = np.zeros((len(rows), len(basis), len(basis)))
    for i, j in zip(*np.triu_indices(len(basis))):
        block[rows.index(tuple(np.add(basis[i], basis[j]))), i, j] = 1 + (i != j)
    rhs = [polynomial.get(e, 0) for e in rows]
    return build([block.reshape(len(rows), -1)], -np.eye(len(rows), 1), rhs, [1])


def planted(seed, groups=((14, (6, 3, 3)), (9, (5, 1))), free=4):
    """A random sparse SDP, built around a degenerate optimum; and that optimum's value."""
    rng = np.random.default_rng(seed)
    total = sum(rows for rows, _ in groups)
    y, u, F = rng.normal(size=total), rng.normal(size=free), rng.normal(size=(total, free))
    blocks, rhs, start = [], F @ u, 0
    for rows, sizes in groups:
        for n in sizes:
            Q, rank = np.linalg.qr(rng.normal(size=(n, n)))[0], n // 2
            X, S = Q[:, :rank] @ Q[:, :rank].T, Q[:, rank:] @ Q[:, rank:].T
            A = np.zeros((total, n, n))
            present = rng.random((rows, n, n)) < 6 / n**2
            A[start : start + rows] = np.triu(rng.normal(size=(rows, n, n)) * present)
            A[start + 1] = np.eye(n)
            A[start] -= (np.triu(2 * S - np.diag(S.diagonal())) + np.tensordot(y, A, 1)) / y[start]
            blocks.append(A.reshape(total, -1))
            rhs += blocks[-1] @ X.ravel()
        start += rows
    return build(blocks, F, rhs, y @ F), y @ F @ u


def assert_solves(sdp, solution, optimum, residual=1e-9):
    assert solution.outcome is Outcome.OPTIMAL
    assert solution.objective == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert sdp.rhs @ solution.dual == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    assert solution.dual @ sdp.free == pytest.approx(sdp.cost, rel=1e-7, abs=1e-7)
    assert abs(sdp.residual(solution.grams, solution.free)).sum() < residual
    assert tuple(map(len, solution.grams)) == sdp.sizes
    for gram in solution.grams:
        assert np.linalg.eigvalsh(gram).min(initial=0) >= -1e-14 * abs(gram).max(initial=1)


def with_row(sdp, weights, free=0.0, rhs=0.0):
    """Append a combination of the rows, with something added to its free part and right side."""
    row = csr_array(np.array([weights], float))
    return SDP(
        tuple(vstack([block, row @ block], format="csr") for block in sdp.blocks),
        vstack([sdp.free, csr_array((row @ sdp.free).toarray() + free)], format="csr"),
        np.append(sdp.rhs, row @ sdp.rhs + rhs),
        sdp.cost,
    )


def with_column(sdp, weights, cost=0.0):
    """Append a combination of the free columns, with something added to its cost."""
    free = hstack([sdp.free, csr_array((sdp.free @ weights)[:, None])], format="csr")
    return replace(sdp, free=free, cost=np.append(sdp.cost, sdp.cost @ weights + cost))


@pytest.mark.parametrize("seed", range(8))
def test_finds_a_planted_optimum(seed):
    sdp, optimum = planted(seed)
    assert_solves(sdp, solve(sdp), optimum, residual=1e-7)


@pytest.mark.parametrize("rows_for_single", [1, 10**6])
def test_several_panels_in_either_precision(monkeypatch, rows_for_single):
    monkeypatch.setattr(newton, "ROWS_FOR_SINGLE", rows_for_single)
    sdp, optimum = planted(0, groups=((420, (45, 36)), (150, (24,))), free=140)
    assert_solves(sdp, solve(sdp, faces=False), optimum, residual=1e-6)


def test_scales_of_rows_and_gram_entries_do_not_matter():
    sdp, rng = sum_of_squares(CAMEL, 3), np.random.default_rng(0)
    rows = diags_array(10 ** rng.uniform(-3, 3, sdp.rows))
    d = 10 ** rng.uniform(-2, 2, sdp.sizes[0])
    block = rows @ sdp.blocks[0] @ diags_array(np.outer(d, d).ravel())
    scaled = SDP((csr_array(block),), csr_array(rows @ sdp.free), rows @ sdp.rhs, sdp.cost)
    assert_solves(scaled, solve(scaled), CAMEL_DEPTH)


def test_without_a_cost_the_solution_is_well_inside_the_cone():
    sdp = build([[[1, 0, 0, 1]]], [], [2], [])
    assert solve(sdp).grams[0] == pytest.approx(np.eye(2))


@pytest.mark.parametrize("solver", ["builtin", "clarabel"])
def test_infeasible_and_unbounded_programs(solver):
    large_off_diagonal = build([[[1, 0, 0, 1], [0, 1, 0, 0]]], [], [1, 1], [])
    assert solve(large_off_diagonal, solver=solver).outcome is Outcome.INFEASIBLE
    falling = build([[[0, 1, 0, 0], [1, 0, 0, -1]]], [-1, 0], [0, 1], [1])
    assert solve(falling, solver=solver).outcome is Outcome.UNBOUNDED
    idle_column = replace(large_off_diagonal, free=csr_array((2, 1)), cost=np.ones(1))
    assert solve(idle_column, solver=solver).outcome is Outcome.INFEASIBLE


def test_motzkin_polynomial_is_no_sum_of_squares():
    assert solve(sum_of_squares(MOTZKIN, 4)).outcome is Outcome.INFEASIBLE


def test_a_stall_is_reported_with_its_best_iterate():
    solution = solve(sum_of_squares(CAMEL, 3), tolerance=1e-30)
    assert solution.outcome is Outcome.STALLED
    assert solution.objective == pytest.approx(CAMEL_DEPTH, abs=1e-9)


def test_facial_reduction_finds_the_newton_polytope():
    sdp = sum_of_squares({(4,): 1, (2,): -2}, 5)
    presolved = presolve(sdp)
    assert presolved.kept[0].tolist() == [0, 1, 2]
    assert presolve(sdp, faces=False).sdp.sizes == (6,)
    solution = presolved.lift(solve(presolved.sdp))
    assert_solves(sdp, solution, 1)
    assert not solution.grams[0][3:].any()


def test_a_face_hidden_behind_a_free_variable():
    # a = u and b = -u leave a = b = 0, which no single row shows.
    sdp = build(
        [[[1], [0], [0]], [[0, 0, 0, 0], [1, 0, 0, 0], [0, 1, 0, 1]]], [-1, 1, 0], [0, 0, 3], [1]
    )
    assert [keep.tolist() for keep in presolve(sdp).kept] == [[], [1]]
    assert_solves(sdp, solve(sdp), 0)


@pytest.mark.parametrize(("coupling", "left"), [(1, [2]), (3, None)])
def test_a_diverging_dual_removes_indices_only_if_it_is_definite(coupling, left):
    rows = [[1, coupling, 0, 0, 1, 0, 0, 0, 0], np.eye(9)[8], np.eye(9)[2]]
    sdp = build([rows], [0, 0, 1], [0, 1, 0], [1])
    kept = presolve(sdp).kept
    assert kept[0].tolist() == [0, 1, 2]
    face = face_from_dual(sdp, kept, np.array([-1e8, -1, 1]))
    assert (face and face[0].tolist()) == left


def test_a_stall_on_a_hidden_face_is_overcome():
    # The first row forces X[:2] = 0. Then the second forces X[2] = 0, and the last u = 0.
    rows = np.zeros((4, 4, 4))
    rows[0, 0, 0] = rows[0, 0, 1] = rows[0, 1, 1] = 1
    rows[1, 2, 2] = rows[1, 0, 3] = rows[2, 3, 3] = rows[3, 2, 3] = 1
    sdp = build([rows.reshape(4, -1)], [0, 0, 0, 1], [0, 0, 1, 0], [1])
    assert solve(sdp, faces=False).outcome is Outcome.STALLED
    assert_solves(sdp, solve(sdp), 0)


def test_dependent_rows():
    sdp, optimum = planted(1)
    weights = np.linspace(-1, 1, sdp.rows)
    repeated = with_row(sdp, weights)
    assert presolve(repeated).sdp.rows == presolve(sdp).sdp.rows
    assert_solves(repeated, solve(repeated), optimum, residual=1e-7)
    assert solve(with_row(sdp, weights, rhs=1e-3)).outcome is Outcome.INFEASIBLE


@pytest.mark.parametrize("weight", [0, 0.7])
def test_a_row_that_binds_only_free_variables(weight):
    sdp = sum_of_squares(CAMEL, 3)
    fixed = with_row(sdp, np.full(sdp.rows, weight), free=2, rhs=6)
    assert_solves(fixed, solve(fixed), 3)


@pytest.mark.parametrize("weights", [[0, 0, 0, 0], [1, -2, 0, 0.3]])
def test_dependent_free_columns(weights):
    sdp, optimum = planted(2)
    wider = with_column(sdp, np.array(weights))
    assert_solves(wider, solve(wider), optimum, residual=1e-7)
    assert solve(with_column(sdp, np.array(weights), cost=0.1)).outcome is Outcome.UNBOUNDED


def test_empty_blocks_and_programs():
    sdp = sum_of_squares(CAMEL, 3)
    padded = replace(sdp, blocks=(csr_array((sdp.rows, 0)), csr_array((sdp.rows, 4)), *sdp.blocks))
    assert_solves(padded, solve(padded), CAMEL_DEPTH)
    linear = build([], [[1, 1], [1, -1]], [3, 1], [1, 5])
    assert_solves(linear, solve(linear), 7)
    assert solve(build([], [], [], [])).outcome is Outcome.OPTIMAL


def test_monitor_sees_honest_iterates_and_stops_at_a_feasible_one():
    sdp, seen = sum_of_squares(CAMEL, 3), []

    def feasible(iterate):
        seen.append(iterate)
        return iterate.infeasibility < 1e-12

    solution = solve(sdp, monitor=feasible)
    assert solution is seen[-1] and solution.outcome is Outcome.STOPPED
    assert solution.objective > CAMEL_DEPTH + 1e-4
    assert [iterate.iterations for iterate in seen] == list(range(1, len(seen) + 1))
    for iterate in seen:
        residual = np.linalg.norm(sdp.residual(iterate.grams, iterate.free))
        assert iterate.infeasibility == pytest.approx(residual / abs(sdp.rhs).max())
        assert np.linalg.eigvalsh(iterate.grams[0]).min() >= -1e-14


def test_an_interrupted_solve_resumes_and_another_program_starts_afresh(tmp_path):
    (sdp, optimum), path, seen = planted(3), tmp_path / "new" / "solve.npz", []

    def interrupt(iterate):
        if iterate.iterations == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(sdp, monitor=interrupt, checkpoint=path)
    assert solve(planted(4)[0], monitor=lambda _: True, checkpoint=path).iterations == 1
    assert_solves(sdp, solve(sdp, monitor=seen.append, checkpoint=path), optimum, residual=1e-7)
    assert seen[0].iterations == 5
    assert list(path.parent.iterdir()) == [path]


def test_a_foreign_file_is_not_taken_for_a_checkpoint(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match="not a readable checkpoint"):
        solve(planted(0)[0], checkpoint=path)
    assert path.read_text(encoding="utf-8") == "mine"


def test_concurrent_solves_agree_and_leave_blas_as_it_was():
    problems = [planted(seed) for seed in range(4)]
    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        solutions = list(pool.map(solve, [sdp for sdp, _ in problems]))
    assert [s.objective for s in solutions] == pytest.approx([v for _, v in problems], abs=1e-6)
    assert all(library in threadpool_info() for library in before)


def mosek_is_licensed():
    try:
        check_solver("mosek")
    except SolverError:
        return False
    return True


@pytest.mark.parametrize("solver", ["clarabel", "scs", "mosek"])
def test_other_solvers_agree(solver):
    if solver == "mosek" and not mosek_is_licensed():
        pytest.skip("MOSEK needs a licence")
    for sdp in (sum_of_squares(CAMEL, 3), planted(5)[0]):
        assert_solves(sdp, solve(sdp, solver=solver), solve(sdp).objective, residual=1e-5)


def test_another_solver_is_not_taken_at_its_word(monkeypatch):
    def careless(sdp, *_):
        exact = solve(sdp)
        return Point(exact.grams, exact.free * (1 - 1e-5), exact.dual), 1

    monkeypatch.setattr(driver, "solve_externally", careless)
    assert solve(sum_of_squares(CAMEL, 3), solver="clarabel").outcome is Outcome.STALLED


@pytest.mark.parametrize(
    ("owner", "method", "code", "words"),
    [
        ("Env", "checkoutlicense", "err_missing_license_file", r"mosek\.com/license.*builtin"),
        ("Task", "optimize", "err_license_expired", r"expired.*mosek\.com/license.*builtin"),
        ("Task", "optimize", "err_space", "MOSEK failed.*err_space.*builtin"),
    ],
)
def test_a_refusal_by_mosek_says_what_to_do(monkeypatch, owner, method, code, words):
    mosek = pytest.importorskip("mosek")

    def refuse(*_):
        raise mosek.Error(getattr(mosek.rescode, code), "refused")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda *_: None)
    monkeypatch.setattr(getattr(mosek, owner), method, refuse)
    with pytest.raises(SolverError, match=words):
        solve(planted(0)[0], solver="mosek")


def test_a_missing_cvxpy_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy.constraints", None)
    with pytest.raises(SolverError, match=r'pip install "lyapcore\[solvers\]"'):
        check_solver("scs")


def test_an_interrupt_that_scs_catches_is_raised(monkeypatch):
    scs = pytest.importorskip("scs")
    run = scs.solve

    def interrupted(*arguments, **options):
        answer = run(*arguments, **options)
        answer["info"]["status_val"] = scs.SIGINT
        return answer

    monkeypatch.setattr(scs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(planted(0)[0], solver="scs")


@pytest.mark.parametrize(("solver", "owner"), [("clarabel", "DefaultSolver"), ("mosek", "Task")])
def test_an_interrupt_in_another_solver_is_raised(monkeypatch, solver, owner):
    module = pytest.importorskip(solver)
    if solver == "mosek":
        monkeypatch.setattr(module.Env, "checkoutlicense", lambda *_: None)
    monkeypatch.setattr(module, owner, lambda *_: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        solve(planted(0)[0], solver=solver)


@pytest.mark.parametrize("name", ["sedumi", "osqp", "", None])
def test_an_unknown_solver_is_named(name):
    with pytest.raises(SolverError, match=repr(name)):
        check_solver(name)


def test_cvxpy_is_not_imported_until_needed():
    code = "import sys, lyapcore.sdp; assert 'cvxpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_qics_reads_the_sdpa_file_and_agrees(tmp_path):
    qics = pytest.importorskip("qics")
    sdp, optimum = planted(6)
    write_sdpa(sdp, path := tmp_path / "planted.dat-s")
    answer = qics.Solver(qics.io.read_sdpa(str(path)), verbose=0).solve()
    assert answer["p_obj"] == pytest.approx(optimum, rel=1e-5)


def test_bad_input_is_refused(tmp_path):
    sdp = sum_of_squares(CAMEL, 3)
    with pytest.raises(InputError, match="cost holds nan"):
        solve(replace(sdp, cost=np.array([np.nan])))
    with pytest.raises(InputError, match="shape"):
        solve(replace(sdp, rhs=sdp.rhs[1:]))
    with pytest.raises(InputError, match="below the diagonal"):
        solve(build([[[0, 0, 1, 0]]], [], [1], []))
    with pytest.raises(InputError, match=r"tolerance.*-1"):
        solve(sdp, tolerance=-1)
    with pytest.raises(InputError, match="Cannot write"):
        write_sdpa(sdp, tmp_path)


def test_estimates_grow_as_the_methods_do():
    assert 4 * 20_000**2 < memory_needed([20_000], [300]) < 8 * 20_000**2
    assert memory_needed([10_000] * 2, [300]) < 0.7 * memory_needed([20_000], [300])
    small, large = (memory_needed([100], [n], solver="clarabel") for n in (200, 400))
    assert large / small == pytest.approx(16, rel=0.05)
    assert seconds_needed([20_000], [9]) / seconds_needed([10_000], [9]) == pytest.approx(
        8, rel=0.05
    )


def test_what_will_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "memory_available", lambda: 10**8)
    sdp = build([np.eye(100).reshape(1, -1)], [], [1], [])
    assert solve(sdp).outcome is Outcome.OPTIMAL
    with pytest.raises(TooLargeError, match=r"'clarabel'.*0\.1 GB are available.*builtin"):
        solve(sdp, solver="clarabel")


@pytest.mark.parametrize("n", [1, 2, 5, 12, 13, 27])
def test_the_schur_matrix_is_right_at_the_edges_of_strips_and_tiles(n):
    rng, rows = np.random.default_rng(n), 11
    upper = np.triu(rng.normal(size=(rows, n, n)) * (rng.random((rows, n, n)) < 0.3))
    upper[3], upper[0, 0, 0] = 0, 1
    A, root = (upper + upper.mT) / 2, rng.normal(size=(n, n))
    W, matrix = root @ root.T, Triangle(rows)
    matrix.clear()
    with team() as threads:
        add_schur(matrix, [Share.of(csr_array(upper.reshape(rows, -1)))], [W], threads)
    i, j = np.triu_indices(rows)
    expected = np.einsum("ipq,jpq->ij", A, W @ A @ W)
    assert matrix.data[matrix.offsets[i] + j] == pytest.approx(expected[i, j], rel=1e-11, abs=1e-11)


def multiplier_block(rng, rows, n, monomials):
    """A block whose columns are multiples, of either sign, of a few sparse columns."""
    models = rng.normal(size=(rows, monomials)) * (rng.random((rows, monomials)) < 0.1)
    multiples = np.triu(rng.normal(size=(n, n))).ravel()
    return csr_array(models[:, rng.permutation(n * n) % monomials] * multiples)


def test_columns_that_are_nearly_multiples_stay_distinct():
    matrix = csr_array([[1, 0, -3, 1, 0], [2, 0, -6, 2 + 1e-12, 1], [0, 0, 0, 0, 1]])
    C, P = distinct_columns(matrix)
    assert C.shape[1] == 3
    assert abs(C @ P - matrix).max() < 1e-15


def test_the_staircase_of_a_shuffled_triangle_is_the_triangle():
    rng = np.random.default_rng(0)
    matrix = np.pad(np.tri(9), 2)[rng.permutation(13)][:, rng.permutation(13)]
    rows, columns, stairs = staircase(csr_array(matrix))
    assert stairs.tolist() == list(range(4, 13))
    assert (matrix[rows][4:, columns] == np.tri(9)).all()


@pytest.mark.parametrize("free", [0, 1, 128, 300])
@pytest.mark.parametrize("single", [False, True])
def test_the_saddle_matrix_is_solved_with_sparse_free_columns_and_multipliers(free, single):
    rng, sizes, n = np.random.default_rng(free), (401, 259), 30
    blocks, total = [], sum(sizes)
    for start, rows in zip((0, sizes[0]), sizes):
        plain = np.zeros((rows, n * n))
        plain[np.arange(rows), np.flatnonzero(np.tri(n).T)[:rows]] = 3
        for block in plain, multiplier_block(rng, rows, n, 61).toarray() / 10:
            blocks.append(np.pad(block, ((start, total - start - rows), (0, 0))))
    F = rng.normal(size=(total, free)) * (rng.random((total, free)) < 0.003)
    F[rng.permutation(total)[:free], np.arange(free)] = 5
    sdp = build(blocks, F, np.zeros(total), np.zeros(free))
    assert [Share.of(block).C is not None for block in sdp.blocks] == [False, True] * 2
    W = [np.eye(n) + root @ root.T / n for root in rng.normal(size=(4, n, n))]
    top, bottom = rng.normal(size=total), rng.normal(size=free)
    with team() as threads:
        saddle = Saddle(sdp, threads)
        assert saddle.factor(W, single=single)
        y, u = saddle.solve(top, bottom)
    slacks = [(y @ block).reshape(n, n) for block in sdp.blocks]
    image = sum(A @ (w @ (S + S.T) @ w).ravel() / 2 for A, w, S in zip(sdp.blocks, W, slacks))
    accuracy = 1e-3 if single else 1e-11
    assert image + F @ u == pytest.approx(top, abs=accuracy)
    assert y @ F == pytest.approx(bottom, abs=accuracy)

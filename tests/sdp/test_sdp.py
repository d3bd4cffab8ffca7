"""The built-in solver and its presolve, on programs whose answers are known."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, hstack, vstack
from threadpoolctl import threadpool_info

from lyapcore.errors import InputError, TooLargeError
from lyapcore.sdp import (
    SDP,
    Outcome,
    machine,
    memory_needed,
    newton,
    presolve,
    seconds_needed,
    solve,
    write_sdpa,
)
from lyapcore.sdp.faces import face_from_dual
from tests.sdp.programs import (
    CAMEL,
    CAMEL_DEPTH,
    MOTZKIN,
    assert_solves,
    build,
    planted,
    sum_of_squares,
)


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

"""The first run after installation, on machines of all kinds."""

import ctypes
import errno
import runpy

import numba
import numpy as np
import pytest
from numba.core import caching, event

import lyapcore as lc
from lyapcore import progress
from lyapcore.analysis import loop
from lyapcore.compiled import kernel
from lyapcore.sdp import lapack


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Makes a kernel that this process has not compiled, with its cache in tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (source := tmp_path / "source.py").write_text("def double(x):\n    return 2 * x\n")
    return lambda: kernel()(runpy.run_path(str(source), run_name=__name__)["double"])


@pytest.fixture
def _slow_compiler(monkeypatch):
    """Each compilation takes 100 s, and nothing else takes any time."""
    now = [0.0]

    class Slow(event.Listener):
        def on_start(self, _):
            now[0] += 100

        def on_end(self, _):
            pass

    monkeypatch.setattr(progress, "monotonic", lambda: now[0])
    monkeypatch.setattr(progress.clock, "_state", (0.0, None))
    with event.install_listener("numba:compile", Slow()):
        yield


@pytest.mark.usefixtures("_slow_compiler")
@pytest.mark.parametrize("listening", [True, False])
def test_analyze_says_that_it_compiles_and_keeps_its_time(listening, monkeypatch, capsys):
    survey, lines = loop.survey, []

    def compiling_survey(system):
        before = progress.time_left()
        assert numba.njit(lambda x: x + 1)(1) == 2
        assert progress.time_left() == before == pytest.approx(15 * (1 - loop.FOR_WITNESSES))
        return survey(system)

    monkeypatch.setattr(loop, "survey", compiling_survey)
    listener = lines.append if listening else None
    assert lc.analyze(lc.ODE("x' = x - x^3"), k=1, time_limit=15, progress=listener).closed
    assert (progress.COMPILING in lines) == listening
    assert capsys.readouterr().err.count("compiling") == (not listening)


def test_the_clock_runs_again_after_a_failed_compilation(monkeypatch):
    with pytest.raises(numba.TypingError):
        numba.njit(lambda: object())()
    before, later = progress.clock(), progress.monotonic() + 100
    monkeypatch.setattr(progress, "monotonic", lambda: later)
    assert progress.clock() > before + 99


def test_a_kernel_is_compiled_once_and_then_loaded(fresh_kernel):
    first, second = fresh_kernel(), fresh_kernel()
    assert first(2) == second(2) == 4
    assert not first.stats.cache_hits and second.stats.cache_hits


@pytest.mark.parametrize("step", ["_save_index", "_save_data"])
def test_a_full_disk_only_leaves_the_cache_empty(step, fresh_kernel, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, step, full)
    assert fresh_kernel()(2) == 4
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize("integer", [ctypes.c_int32, ctypes.c_int64])
def test_lapack_gets_integers_of_its_own_size(integer, monkeypatch):
    def ilaver(*version):
        for part in version:
            integer.from_address(part.value).value = 3

    def dpotrf(side, n, matrix, stride, info):
        assert type(n._obj) is type(stride._obj) is integer
        integer.from_address(info.value).value = 1 << (8 * ctypes.sizeof(integer) - 2)

    monkeypatch.setattr(lapack, "_routine", {"ilaver": ilaver, "dpotrf": dpotrf}.get)
    monkeypatch.setattr(lapack, "integer", lapack.integer.__wrapped__)
    assert not lapack.is_definite(np.eye(2), 0.0)


def test_a_finished_line_of_progress_converts_without_a_warning(monkeypatch, recwarn):
    nbconvert, nbformat = map(pytest.importorskip, ("nbconvert", "nbformat"))
    shown = []

    class Line:
        def update(self, data, **_):
            shown.append(data)

    monkeypatch.setattr(progress, "_in_jupyter", lambda: True)
    monkeypatch.setattr("IPython.display.display", lambda *_, **__: Line())
    with progress.live(None):
        pass
    cell = nbformat.v4.new_code_cell(outputs=[nbformat.v4.new_output("display_data", shown[-1])])
    nbconvert.HTMLExporter().from_notebook_node(nbformat.v4.new_notebook(cells=[cell]))
    assert not [warning for warning in recwarn if "mimetype" in str(warning.message)]

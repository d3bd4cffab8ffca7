"""Arb has one precision for the whole process, which threads must not change under each other."""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from flint import ctx

import lyapcore as lc
from lyapcore.checker.balls import working_precision

TIES = Path(__file__).parents[1] / "released" / "0.2.0" / "certificates" / "sum-ties.cert"


@pytest.fixture
def _restless_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(interval)


def test_blocks_nest_and_restore_the_precision_after_an_error():
    before = ctx.prec
    with working_precision(200):
        with pytest.raises(ZeroDivisionError), working_precision(300):
            assert ctx.prec == 300
            raise ZeroDivisionError
        assert ctx.prec == 200
    assert ctx.prec == before


@pytest.mark.usefixtures("_restless_threads")
def test_parsing_and_verifying_on_four_threads_do_not_interfere():
    def work(i):
        if i % 10 == 0:
            return lc.verify(TIES)
        return lc.ODE(f"x' = sin(10^40 + {i}) - sqrt(2) x + exp(1/{i}) x^2").field

    before, alone = ctx.prec, [*map(work, range(60))]
    with ThreadPoolExecutor(4) as pool:
        assert [*pool.map(work, range(60))] == alone
    assert ctx.prec == before


def test_only_working_precision_sets_the_precision():
    sources = Path(lc.__file__).parent.rglob("*.py")
    words = ("workprec", "workdps", "ctx.prec", "ctx.dps")
    setters = [p.name for p in sources if any(word in p.read_text("utf-8") for word in words)]
    assert setters == ["balls.py"]

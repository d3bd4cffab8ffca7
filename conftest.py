"""How nbval compares a notebook's results with the committed ones. It never compares pictures."""

import pytest

pytest.register_assert_rewrite("tests")  # The helpers that tests share explain a failure too.

CHAOTIC = r"(?<=M_1 of about )0\.1\d"
"""The last digit of an estimate along a chaotic trajectory depends on the processor."""
SOLVED = r"((?:<=|&lt;=|\\le) -?\d+\.\d{6})\d+"
"""So does a certified bound, from about its eighth decimal, since the solver's last steps do."""


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)  # Progress, which Jupyter erases and nbval keeps.
        collector.sanitize_patterns |= {CHAOTIC: "0.1x", SOLVED: r"\1"}


def pytest_itemcollected(item):
    """A finished line of progress leaves a blank output, which is not committed."""
    if compare := getattr(item, "compare_outputs", None):

        def without_blanks(new, *rest, **options):
            shown = [output for output in new if output.get("data") != {"text/plain": ""}]
            return compare(shown, *rest, **options)

        item.compare_outputs = without_blanks

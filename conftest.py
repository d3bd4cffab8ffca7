"""How nbval compares a notebook's results with the committed ones. It never compares pictures."""

CHAOTIC = r"(?<=M_1 of about )0\.1\d"
"""The last digit of an estimate along a chaotic trajectory depends on the processor."""


def pytest_collectstart(collector):
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += ("stderr",)  # Progress, which Jupyter erases and nbval keeps.
        collector.sanitize_patterns[CHAOTIC] = "0.1x"

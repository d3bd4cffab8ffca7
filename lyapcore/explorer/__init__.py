"""Bounds to play with in Jupyter: `explore` has the controls, and `compare` does the work."""

from lyapcore.explorer.comparison import Comparison, compare
from lyapcore.explorer.panel import explore

__all__ = ["Comparison", "compare", "explore"]

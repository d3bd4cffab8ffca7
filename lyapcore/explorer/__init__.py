"""Bounds to play with in Jupyter: `explore` has the controls, and `compare` does the work."""

from importlib.util import find_spec
from typing import Any

from lyapcore.explorer.comparison import Comparison, compare
from lyapcore.model.system import System
from lyapcore.resources import require_extra

if find_spec("ipywidgets"):
    from lyapcore.explorer.panel import explore
else:

    def explore(system: System | None = None) -> Any:
        """Controls for a bound on M_k, for Jupyter. They need the extra `notebooks`."""
        require_extra("notebooks", "The explorer needs ipywidgets", "ipywidgets")
        from lyapcore.explorer import panel  # It was installed after this module was loaded.

        return panel.explore(system)


__all__ = ["Comparison", "compare", "explore"]

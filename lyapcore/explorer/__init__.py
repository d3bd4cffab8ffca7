"""Bounds to play with in Jupyter: `explore` has the controls, and `compare` does the work."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from lyapcore.explorer.comparison import Comparison, compare
from lyapcore.resources import require_extra

if TYPE_CHECKING or find_spec("ipywidgets"):
    from lyapcore.explorer.panel import explore
else:

    def explore(*arguments: Any, **options: Any) -> Any:
        """Controls for a bound on M_k, for Jupyter. They need the extra `notebooks`."""
        require_extra("notebooks", "The explorer needs ipywidgets", "ipywidgets")
        from lyapcore.explorer import panel  # It was installed after this module was loaded.

        return panel.explore(*arguments, **options)


__all__ = ["Comparison", "compare", "explore"]

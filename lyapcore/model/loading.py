"""A system of whichever kind its file holds."""

from os import PathLike

from lyapcore.model.map import Map
from lyapcore.model.ode import ODE
from lyapcore.model.system import System, load_among


def load(path: str | PathLike[str]) -> System:
    """The ODE or the Map in a TOML file, a .txt file of equations, or an XPPAUT .ode file.

    A map has a [map] table in place of [equations]; in a .txt file, it has a name such as x[n+1].

    >>> from pathlib import Path
    >>> _ = Path("well.txt").write_text("x' = x - x^3")
    >>> lc.load("well.txt")
    <ODE in x>
    """
    return load_among([ODE, Map], path)

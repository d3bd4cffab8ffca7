"""Maps: dynamics in discrete time."""

from lyapcore.model.law import Iteration
from lyapcore.model.system import System


class Map(System):
    """A map x[n+1] = F(x[n]), on a domain given by constraints. Its rates are per iteration.

    The arguments are those of ODE, with the next value of a variable in place of its derivative:
    a mapping from each variable to its image, or lines such as "x[n+1] = 1 - a x[n]^2 + b x[n-1]".
    F may hold the same functions, but may not depend on time. A Map also has the methods and
    properties of an ODE, such as `from_function` and `load`.

    >>> lc.Map({"x": "1 - a x^2 + y", "y": "b x"}, {"a": 1.4, "b": 0.3})
    <Map in x, y; a=7/5, b=3/10>
    """

    _law = Iteration

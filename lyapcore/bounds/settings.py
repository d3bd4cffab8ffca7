"""The options that all bounds share, and their checks."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from lyapcore.checks import whole
from lyapcore.errors import InputError
from lyapcore.sdp import check_solver

METHODS = ("sphere", "shifted")
RESTRICTIONS = ("conserved", "decomposable", "isotropic")
HIGHEST_DEGREE = 40

Location = str | os.PathLike[str] | None
Progress = Callable[[str], object]
"""Is told what is happening, once for each iteration of the solver. It may raise to end a run."""


@dataclass(frozen=True)
class Settings:
    """See bound_exponent_sum for the meaning of each."""

    method: str = "sphere"
    degree: int = 2
    tangent_degree: int = 2
    total_degree: int | None = None
    digits: int = 6
    solver: str = "builtin"
    certify: bool = True
    absorb: bool = True
    split: bool = True
    progress: Progress | None = None
    checkpoint: Location = None
    export: Location = None
    restrict: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"method must be 'sphere' or 'shifted', not {self.method!r}.")
        for name in ("degree", "tangent_degree", "total_degree"):
            if name != "total_degree" or self.total_degree is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name), 0, HIGHEST_DEGREE))
        object.__setattr__(self, "digits", whole("digits", self.digits, 1, 12))
        for name in ("certify", "absorb", "split"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        names = (self.restrict,) if isinstance(self.restrict, str) else self.restrict
        if not isinstance(names, list | tuple) or any(n not in RESTRICTIONS for n in names):
            raise InputError(f"restrict must list some of {RESTRICTIONS}, not {self.restrict!r}.")
        if {"conserved", "isotropic"} <= set(names):
            raise InputError("restrict cannot combine 'conserved' with 'isotropic'; choose one.")
        object.__setattr__(self, "restrict", tuple(names))
        check_solver(self.solver)

    def report(self, message: str) -> None:
        if self.progress:
            self.progress(message)

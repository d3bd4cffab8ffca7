"""The options that all bounds share, and their checks."""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields
from typing import Any, Self

from lyapcore.arguments import whole
from lyapcore.errors import InputError
from lyapcore.model.law import Law
from lyapcore.sdp import check_solver

SHIFTED = ("shifted", "adjoint")
"""The methods that test one B at a time."""
METHODS = ("sphere", *SHIFTED)
CELLS = "cells"
"""The method that solves no program, and answers for one attractor."""
RESTRICTIONS = ("conserved", "decomposable", "isotropic")
HIGHEST_DEGREE = 40

Location = str | os.PathLike[str] | None


class _Unchosen(str):
    """A default that can be told from the same word given on purpose."""

    __slots__ = ()


DEFAULT_METHOD: str = _Unchosen("sphere")
"""It stands for the first of a law's methods, and reads as that of a flow."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See bound_exponent_sum and bound_dimension for the meaning of each."""

    method: str = DEFAULT_METHOD
    degree: int = 2
    tangent_degree: int = 2
    total_degree: int | None = None
    digits: int = 6
    lower: float | None = None
    whole_part: int | None = None
    combined: bool = True
    trial: float | None = None
    """If given, a shifted method tests this B alone."""
    solver: str = "builtin"
    certify: bool = True
    absorb: bool = True
    split: bool = True
    checkpoint: Location = None
    export: Location = None
    restrict: Sequence[str] = ()

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **more: Any) -> Self:
        """Those of a job's options that are settings."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments} | more)

    def suited_to(self, law: Law) -> Self:
        """For a bound on exponents, with the law's own method if none was chosen."""
        if self.method == CELLS:
            degrees = "degree", "tangent_degree", "total_degree"
            for name in (*degrees, "restrict", "certify", "export", "whole_part"):
                if getattr(self, name) != getattr(Settings, name):
                    name = name.replace("whole_part", "k")
                    raise InputError(f"{name} does not apply to the cells method; leave it out.")
            return self
        for name in ("tangent_degree", "total_degree", "restrict"):
            if "sphere" not in law.methods and getattr(self, name) != getattr(Settings, name):
                raise InputError(f"{name} does not apply to a {law.kind}; leave it out.")
        method = law.methods[0] if isinstance(self.method, _Unchosen) else self.method
        if method not in law.methods:
            raise InputError(
                f"The {method} method does not apply to a {law.kind}; leave method out."
            )
        suited = copy(self)  # Not checked again: a job may name a solver that only workers have.
        object.__setattr__(suited, "method", method)
        return suited

    def is_joint(self, law: Law) -> bool:
        """Whether d_L has one program. That needs the sphere method's Phi, and has no adjoint."""
        return self.combined and self.method != "adjoint" and "sphere" in law.methods

    def __post_init__(self) -> None:
        if self.method not in (*METHODS, CELLS):
            raise InputError(
                f"method must be 'sphere', 'shifted', 'adjoint' or 'cells', not {self.method!r}."
            )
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
        if names and self.method == "adjoint":
            raise InputError("The adjoint method takes no restriction; leave restrict out.")
        object.__setattr__(self, "restrict", tuple(names))
        lower = 0 if self.lower is None else self.lower
        if not (isinstance(lower, numbers.Real) and math.isfinite(lower)):
            raise InputError(f"lower must be a finite number or None, not {lower!r}.")
        check_solver(self.solver)

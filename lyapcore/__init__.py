"""Proved upper bounds on Lyapunov exponents and attractor dimension of ODEs and maps.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that
`import lyapcore` is quick and checking a certificate loads no solver.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

from lyapcore.version import VERSION

__version__ = VERSION

_HOMES = {
    alias.name: str(statement.module)
    for statement in ast.parse(Path(__file__).with_suffix(".pyi").read_bytes()).body
    if isinstance(statement, ast.ImportFrom)
    for alias in statement.names
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lyapcore' has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

"""Reading notebook parameters, which papermill may pass as text."""

import json
from typing import Any

from lyapcore.errors import InputError


def data(name: str, value: Any) -> Any:
    """A number, list or mapping, given as itself or as JSON text such as "[2, 4]" or "1e-8".

    >>> from lyapcore.notebook import data
    >>> data("degrees", "[2, 4]")
    [2, 4]
    """
    if not isinstance(value, str):
        return value
    try:
        return json.loads(value.replace("None", "null"))
    except (ValueError, RecursionError):
        raise InputError(
            f'{name} must be a number, a list such as [2, 4] or a mapping such as {{"rho": 28}}, '
            f"not {value!r}."
        ) from None

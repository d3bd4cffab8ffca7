"""The names of variables and parameters: their spelling, and guesses at a misspelt one."""

import unicodedata
from collections.abc import Collection
from difflib import get_close_matches

from lyapcore.errors import InputError

_MAX_NAME = 100
GREEK = dict(
    zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma "  # noqa: SIM905
        "tau upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
    )
)
_OTHER_SPELLING = GREEK | {word: letter for letter, word in GREEK.items()}


def is_name_part(character: str) -> bool:
    # Unicode counts the middle dots and the superscript n as parts of identifiers.
    return character in "₀₁₂₃₄₅₆₇₈₉" or (
        f"a{character}".isidentifier() and character not in "\u00b7\u0387ⁿ"
    )


def canonical(name: str) -> str:
    """One spelling for look-alikes, such as the micro sign and mu: the one Python uses."""
    return unicodedata.normalize("NFKC", name)


def read_name(key: object, role: str) -> str:
    """The name in a string or a SymPy symbol."""
    text = str(key) if getattr(key, "is_Symbol", False) else key
    if isinstance(text, str) and len(text) <= _MAX_NAME:
        name = canonical(text.strip())
        if name.isidentifier() and all(map(is_name_part, text.strip())):
            return name
    raise InputError(
        f"{shown(text)} cannot be the name of a {role}. Use a letter followed by letters, digits "
        f"or underscores, such as x, x1 or σ, of at most {_MAX_NAME} characters."
    )


def resolve(name: str, known: Collection[str]) -> str | None:
    """The known name that is meant: σ stands for sigma, and back, unless both are known."""
    return next((n for n in (name, _OTHER_SPELLING.get(name)) if n in known), None)


def suggestion(name: str, known: Collection[str]) -> str:
    """A question about what an unknown name should have been, or nothing."""
    if len(name) > _MAX_NAME:
        return ""
    products: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        for start in list(products):
            if resolve(name[start:end], known):
                products[end] = [*products[start], name[start:end]]
                break
    if len(products.get(len(name), ())) > 1:
        return f"Did you mean {'*'.join(products[len(name)])}? "
    close = [n for n in known if n.lower() == name.lower()] or get_close_matches(name, known, 1)
    return f"Did you mean {close[0]}? " if close else ""


def listing(names: Collection[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(list(names)[:12]) + (", ..." if len(names) > 12 else "") or "none"


def shown(value: object) -> str:
    """A value's repr, cut to fit in a message."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return f"a huge {type(value).__name__}"
    return text if len(text) <= 80 else f"{text[:77]}..."

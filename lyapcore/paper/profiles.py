"""How much of each table a run solves. Each profile includes the one before it."""

from collections.abc import Mapping, Sequence

from lyapcore.paper.printed import Place

PROFILES = ("brief", "quick", "full")

Limits = Mapping[str, Sequence[tuple[str, int, int]]]
"""For each profile short of full, the methods and highest degrees (nu_x, nu_z) that it solves."""


def duffing_profile(place: Place, absorb: bool) -> str:
    """The smallest profile that solves a cell of Table 1."""
    whole = [("sphere", 4, 4), ("sphere", 6, 2), ("shifted", 6, 2)]
    if place[-1] == "M_2":  # A 2-vector has six components, against four in the other columns.
        brief = [("sphere", 2, 4), ("sphere", 4, 0)]
    else:
        brief = whole if absorb else [("sphere", 2, 4), ("sphere", 4, 2), ("shifted", 6, 2)]
    return _smallest(place, {"brief": brief, "quick": whole})


def triaxial_profile(place: Place) -> str:
    """The smallest profile that solves a cell of Table 2."""
    if place[-1] in ("M_1", "M_5"):
        limits = {
            "brief": [("sphere", 2, 2), ("sphere", 4, 0), ("shifted", 4, 2)],
            "quick": [("sphere", 4, 2)],
        }
    else:
        limits = {"brief": [("sphere", 2, 0)], "quick": [("sphere", 4, 0), ("shifted", 2, 2)]}
    return _smallest(place, limits)


def checks(profile: str, place: Place) -> bool:
    """Whether a profile checks a cell's stored certificate. Brief takes only the small ones."""
    return profile == "quick" or (profile == "brief" and place[:2] == ("shifted", 4))


def _smallest(place: Place, limits: Limits) -> str:
    method, nu_x, nu_z, _ = place
    for profile, rows in limits.items():
        if any(method == name and nu_x <= a and nu_z <= b for name, a, b in rows):
            return profile
    return "full"

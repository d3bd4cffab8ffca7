"""The values that the paper prints, and those that a reproduction should reach.

They serve only to judge results. No program depends on them.
"""

from decimal import Decimal

DUFFING_QUANTITIES = ("M_1", "M_2", "M_3", "d_L")
TRIAXIAL_QUANTITIES = ("M_1", "M_2", "M_3", "M_4", "M_5")

Place = tuple[str, int, int, str]
"""A method, nu_x, nu_z and a quantity. The shifted method is quadratic, so its nu_z is 2."""


def _read(quantities: tuple[str, ...], text: str) -> dict[Place, str]:
    return {
        (method, int(nu_x), int(nu_z), quantity): value
        for method, nu_x, nu_z, *values in map(str.split, text.strip().splitlines())
        for quantity, value in zip(quantities, values)
        if value != "-"
    }


DUFFING = _read(
    DUFFING_QUANTITIES,
    """
    sphere  2 0  27.36247  31.82308  29.78229  3.99116
    sphere  2 2  14.82952  15.58938  13.93659  3.97731
    sphere  2 4   7.14087   7.86722   7.73049  3.96131
    sphere  4 0   1.36659   1.36676   1.36662  3.87232
    sphere  4 2   0.88790   0.88797   0.88790  3.81616
    sphere  4 4   0.88790   0.88790   0.88790  3.81616
    sphere  6 0   1.18428   1.18427   1.18481  3.85544
    sphere  6 2   0.88790   0.88797   0.88790  3.81616
    shifted 6 2   0.887898  -         -        3.81617
    """,
)

TRIAXIAL = _read(
    TRIAXIAL_QUANTITIES,
    """
    sphere  2 0  1.2361  2.0232  2.1082  2.0232  1.2361
    sphere  2 2  0.4843  0.9216  0.9480  0.9216  0.4843
    sphere  4 0  1.1855  2.0046  2.0611  2.0046  1.1855
    sphere  4 2  0.4292  -       -       -       0.4292
    shifted 2 2  0.4311  0.6141  0.7579  0.6141  0.4311
    shifted 4 2  0.4292  0.5184  0.5711  0.5184  0.4292
    shifted 6 2  0.4292  0.5184  0.5300  0.5184  0.4292
    """,
)

DUFFING_TARGETS = _read(
    DUFFING_QUANTITIES,
    """
    sphere  4 2   0.887907  -  0.887907  3.816169
    shifted 6 2   0.88790   -  -         3.8162
    """,
)
"""For the unbounded domain, where many printed values are not the optimum of their program."""


def last_digit(printed: str) -> Decimal:
    """One unit in the last place of a printed value."""
    return Decimal(1).scaleb(-len(printed.partition(".")[2]))


def reaching(values: dict[Place, str]) -> dict[Place, str]:
    """Targets for well-posed programs: each printed value, plus one unit in its last place."""
    return {place: str(Decimal(value) + last_digit(value)) for place, value in values.items()}


TRIAXIAL_TARGETS = reaching(TRIAXIAL) | {
    ("sphere", 4, 2, quantity): TRIAXIAL["sphere", 2, 2, quantity]
    for quantity in ("M_2", "M_3", "M_4")
}
"""Where the paper has a blank, the higher degree must do no worse than the printed lower one."""

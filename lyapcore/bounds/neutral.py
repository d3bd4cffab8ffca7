"""When contraction may be an effect of rounding, so that no dimension bound may rest on it.

Rounded constants move an exponent only slightly, but d_L jumps where M_(k+1) passes 0. A rotation
has d_L = 2. With its sine and cosine rounded it may shrink areas by 1e-14, and have d_L = 0.
"""

from flint import fmpq

from lyapcore.dynamics.survey import survey
from lyapcore.model.system import System

ROUNDED_MARGIN = 1e-7
"""A rounded constant is off by 1e-14 at most. The margin lets the equations magnify that. It is
relative to the typical rate only above 1, since a small rate may itself be all rounding error."""
FLOAT_MARGIN = 1e-14
"""The same, relative to the typical rate, for constants that Python rounded before they came."""
FLOAT_DIGITS = 15
"""A coefficient of more digits is taken for such a constant."""


def why_withheld(system: System, k: int, rate: fmpq | float) -> str:
    """Why no bound on d_L may rest on the proved M_k <= rate < 0; nothing, if one may.

    Whatever derives a bound on d_L must ask this first.
    """
    if system.rounded:
        margin = ROUNDED_MARGIN * max(survey(system).rate, 1)
        cause = "irrational constants were rounded"
        remedy = "If it does shrink, write the equations with exact decimals or fractions."
    elif any(abs(c.p) >= 10**FLOAT_DIGITS for f in system.stated.field for c in f.coeffs()):
        margin = FLOAT_MARGIN * survey(system).rate
        cause = "the equations hold what look like rounded floats"
        remedy = "Only contraction that is well above their last digit counts."
    else:
        return ""
    if float(rate) < -margin:
        return ""
    return (
        f"d_L is withheld: it would rest on M_{k} < 0, where the bound is only about "
        f"{float(rate):.1e}, and {cause}. Without rounding, {k}-volume may not shrink at all. "
        f"{remedy}"
    )

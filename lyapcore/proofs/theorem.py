"""A proved orbit and a proved upper bound, as one two-sided theorem that can be quoted."""

from __future__ import annotations

import html
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import ROUND_FLOOR
from typing import Protocol, Self, TypeVar

from lyapcore.checker.claim import Claim, decimal_above
from lyapcore.checker.file import FORMAT, ORBIT_FORMAT, Held, decode, opened
from lyapcore.checker.periodic.among import check_among
from lyapcore.checker.periodic.claim import OrbitClaim, between, shown
from lyapcore.checker.periodic.space import Unproved
from lyapcore.checker.wording import ITERATED, legible
from lyapcore.errors import ContradictionError, InputError
from lyapcore.model.typeset import name_latex
from lyapcore.parsing.tokens import GREEK
from lyapcore.proofs.certificate import Certificate
from lyapcore.proofs.orbit import OrbitProof

INDENT = "    "
UNSTABLE = "It is not proved that this orbit lies on an attractor, or that there is chaos."
C_co = TypeVar("C_co", covariant=True)


class Certified(Protocol):
    """A `Bound`."""

    @property
    def certificate(self) -> Certificate | None: ...


class Claiming(Held, Protocol[C_co]):
    """A proof's bytes, and what the checker found them to prove."""

    @property
    def claim(self) -> C_co: ...


@dataclass(frozen=True, repr=False)
class Theorem:
    """On the trajectories that `upper` is about, the largest `quantity` is from `low` to `high`.

    `str` gives it as text with all its hypotheses, and `latex` for a paper.
    """

    orbit: OrbitClaim
    upper: Claim

    @classmethod
    def of(
        cls,
        proof: OrbitProof | str | os.PathLike[str],
        bound: Certified | Certificate | str | os.PathLike[str],
    ) -> Self:
        """The theorem that follows from an orbit's proof and an upper bound on M_k or d_L.

        Either may be the path of its file.

        Raises:
            InputError: If the orbit is not proved to be among the bound's trajectories.
            ContradictionError: If it is, and lies above the bound.

        >>> lorenz = lc.systems.lorenz()
        >>> lc.Theorem.of(lc.prove_orbit(lc.equilibria(lorenz)[0]), lc.bound_dimension(lorenz))
        <Theorem: 2.40131276358 <= sup d_L <= 2.4013127..., over every trajectory>
        """
        if isinstance(proof, str | os.PathLike):
            proof = OrbitProof.load(proof)
        if isinstance(bound, str | os.PathLike):
            bound = Certificate.load(bound)
        if not isinstance(proof, OrbitProof):
            raise InputError(f"Expected a proof from prove_orbit, or its file; got {proof!r:.200}.")
        certificate = getattr(bound, "certificate", bound)
        if not isinstance(certificate, Certificate):
            raise InputError(f"Expected a certified bound, or its certificate; got {bound!r:.200}.")
        return cls(**vars(joined(proof, certificate)))

    @property
    def quantity(self) -> str:
        return self.upper.quantity

    @property
    def low(self) -> float:
        """Rounded downward."""
        is_sum = self.quantity != "d_L"
        return self.orbit.sums[int(self.quantity[2:])][0] if is_sum else self.orbit.dimension

    @property
    def high(self) -> float:
        """Rounded upward."""
        return self.upper.value

    @property
    def _inequality(self) -> str:
        low, high = shown(self.low, ROUND_FLOOR), decimal_above(self.upper.exact)
        return f"{low} <= sup {self.quantity} <= {high}"

    @property
    def _summary(self) -> str:
        unit = " per iteration" * (self.upper.discrete and self.quantity != "d_L")
        return f"{self._inequality}{unit}, over {self.upper.scope}{self.upper._rounding}"

    def _lines(self) -> list[str]:
        """Formulas are indented."""
        upper, orbit, name = self.upper, self.orbit, self.quantity
        unit = ", per iteration," * (upper.discrete and name != "d_L")
        first, *others = orbit.whereabouts
        lines = ["For the system", *upper.setting]
        lines[-1] += "," * (not lines[-1].startswith(INDENT))
        lines += [f"take the supremum of {name}{unit} over {upper.scope}. Then"]
        lines += [f"{INDENT}{self._inequality}"]
        if name == "d_L":
            lines += ["Here d_L is the Kaplan-Yorke dimension."]
            lines += [upper.meaning.replace("That is:", "The upper bound says that", 1)]
            attained = f"d_L >= {shown(self.low, ROUND_FLOOR)}"
        else:
            lines += [upper.meaning]
            attained = between(name, orbit.sums[int(name[2:])])
        lines += [f"The lower bound holds because one of these trajectories is {first}", *others]
        lines += ["On it,", f"{INDENT}{attained}"]
        lines += [UNSTABLE] * (orbit.sums[1][0] > 0)
        lines += upper.remarks
        # Both files may note the same rounding, for the bound and for the claim.
        noted = {remark.replace("The bound is", "The claim is") for remark in upper.remarks}
        lines += [remark for remark in orbit.remarks if remark not in noted]
        return legible("\n".join(lines)).split("\n")

    def __str__(self) -> str:
        return "\n".join(self._lines())

    @property
    def latex(self) -> str:
        """The statement in ASCII, for the body of a theorem. It needs no package."""
        lines, quoting = [], False
        symbols = [*map(name_latex, self.orbit.variables)]
        alike = {x for x, symbol in zip(self.orbit.variables, symbols) if symbols.count(symbol) > 1}
        for line in self._lines():
            if (indented := line.startswith(INDENT)) != quoting:
                lines.append(r"\begin{quote}\raggedright" if indented else r"\end{quote}")
            quoting = indented
            is_formula = indented and line.strip() != ITERATED
            text = f"${_formula(line.strip(), alike)}$" if is_formula else _prose(line.strip())
            lines.append(text + r"\par" * indented)
        return "\n".join(lines + [r"\end{quote}"] * quoting)

    def __repr__(self) -> str:
        return f"<Theorem: {self._summary}>"

    def _repr_html_(self) -> str:
        return f"<p><b>Theorem.</b></p><pre>{html.escape(str(self))}</pre>"


def encloses(upper: Claim) -> bool:
    """Whether the proof of an orbit encloses the quantity that is bounded."""
    return bool(re.fullmatch(r"M_\d+|d_L", upper.quantity))


def joined(proof: Claiming[OrbitClaim], certificate: Claiming[Claim]) -> Theorem:
    """The check behind `Theorem.of`, which raises the same errors."""
    theorem = Theorem(proof.claim, certificate.claim)
    if not encloses(theorem.upper):
        raise InputError("The proof of an orbit encloses no mean. Give a bound on M_k or d_L.")
    try:
        with opened(certificate, [FORMAT]) as data:
            check_among(decode(proof.content, [ORBIT_FORMAT]), data, theorem.upper.invariant)
    except Unproved as error:
        raise InputError(
            f"The orbit is not proved to be among the bound's trajectories: {error.fault}. "
            "Give an orbit and a bound for the same system and set."
        ) from error
    if theorem.low > theorem.upper.exact:
        raise ContradictionError(
            f"An orbit is proved to have {theorem.quantity} >= {theorem.low!r}, and a "
            f"certificate that covers it proves {theorem.upper.headline}. This is a fault in "
            "lyapcore's checker. Trust neither, and please report it with both files."
        )
    return theorem


_TOKEN = re.compile(
    r"(?P<rate>^d(?P<of>[^ ]+)/dt(?= =))|(?P<escaped>'[^']*')|(?P<power>\^(-?\d+|\([-\d/.*^]+\)))"
    r"|(?P<number>\d+(\.\d+)?(e(?P<tens>[-+]\d+))?)|(?P<call>\w+(?=\())|(?P<sup>sup(?= [Md]_))"
    r"|(?P<name>\w+)|<=|>=|~|\*|-inf(?= <= (sup )?M_|$)"
)
_SIGNS = {"<=": r"\le ", ">=": r"\ge ", "~": r"\approx ", "*": r"\cdot ", "-inf": r"-\infty "}
_PROSE = {c: f"\\{c}" for c in "_&%#{}$"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "*": r"$\cdot$",
}


def _formula(text: str, alike: Collection[str] = ()) -> str:
    """A line of a claim, whose only free text is names: identifiers, or their escapes in quotes.

    Names that would look `alike` as symbols, as x1 and x_1 would, are spelled out.
    """

    def typeset(token: re.Match[str]) -> str:
        text = token[0]
        if token["rate"]:
            return f"d{_formula(token['of'], alike)}/dt"
        if token["power"]:
            return f"^{{{_formula(text[1:].strip('()'))}}}"
        if token["number"]:
            digits = text.partition("e")[0]
            return rf"{digits}\cdot 10^{{{int(token['tens'])}}}" if token["tens"] else digits
        if token["call"] or token["sup"]:
            return rf"\mathop{{\mathrm{{{text}}}}}\nolimits "
        if token["name"] and text not in alike and (name := name_latex(text)).isascii():
            return f"{{{name}}}"
        return _SIGNS.get(text) or rf"\mbox{{{_prose(text)}}}"

    return _TOKEN.sub(typeset, text)


def _prose(text: str) -> str:
    def typeset(token: re.Match[str]) -> str:
        if len(text := token[0]) > 1 or text in GREEK:
            return f"${name_latex(text)}$"
        return _PROSE.get(text) or _prose(ascii(text)[1:-1])

    return re.sub(r"\b(M_([0-9]+|k)|d_L)\b|[_&%#{}$\\^~<>*]|[^ -~]", typeset, text)

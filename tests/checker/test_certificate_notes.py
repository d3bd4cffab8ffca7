"""What a certificate holds beside its proof is attributed to it, or refused."""

import copy
from pathlib import Path

import pytest

import lyapcore as lc

RELEASED = Path(__file__).parents[1] / "released"
EVERY_PART = [
    "certificates/sum-conserved",
    "certificates/dimension-c4",
    "0.2.0/certificates/sum-fitted",
    "0.2.0/certificates/sum-rounded-root",
    "0.2.0/certificates/map-sum-invariant",
]


def stored(name):
    return lc.Certificate.load(RELEASED / f"{name}.cert").data


def records(part, path=()):
    """Each dictionary, with the keys that lead to it."""
    if isinstance(part, dict):
        yield path, part
        for key, value in part.items():
            yield from records(value, (*path, key))
    elif isinstance(part, list):
        for item in part:
            yield from records(item, path)


@pytest.mark.parametrize("name", EVERY_PART)
def test_an_unknown_key_is_refused_at_every_level(name):
    data = stored(name)
    for record in dict(records(data)).values():
        record["reviewed"] = "by a referee"
        with pytest.raises(lc.CertificateError, match="unknown key 'reviewed'"):
            lc.verify(lc.Certificate.of(data))
        del record["reviewed"]
    assert lc.verify(lc.Certificate.of(data)) == lc.verify(RELEASED / f"{name}.cert")


def test_a_key_is_known_only_in_its_own_place():
    data = stored("certificates/average-trap")
    misplaced, hidden = copy.deepcopy(data), copy.deepcopy(data)
    misplaced["system"]["fitted"] = True
    hidden["proofs"][0]["weight"] = [{"rate": 0}]  # No rule reads the weight of an average.
    with pytest.raises(lc.CertificateError, match="unknown key 'fitted' in 'system'"):
        lc.verify(lc.Certificate.of(misplaced))
    with pytest.raises(lc.CertificateError, match="unknown key 'rate' in 'weight'"):
        lc.verify(lc.Certificate.of(hidden))


def test_a_false_note_on_rounding_is_attributed_to_the_certificate():
    data = stored("certificates/average-trap")
    honest = lc.verify(lc.Certificate.of(data))
    assert not honest.rounded and "rounded" not in repr(honest)

    note = ["pi", 0, 1, f"3141592653589793/{10**15}"]
    claim = lc.verify(lc.Certificate.of(data | {"rounded": [note]}))
    (remark,) = claim.remarks
    assert remark.startswith("The certificate notes that") and "was not checked" in remark
    assert claim.rounded and remark in str(claim)
    for line in (claim.headline, claim.summary, repr(claim)):
        assert "with rounded constants according to the certificate" in line

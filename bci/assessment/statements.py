"""The disclaimer and the explanations that go with every bedside result."""

from collections.abc import Mapping
from typing import Any

from bci.results import Qualification

DETECTED = "detected"
NOT_DETECTED = "not detected"
INSUFFICIENT = "insufficient data"

# The kinds of qualification that a detection can have.
HEARING = "hearing"
UNKNOWN_PROMPTS = "unknown prompts"
FIRST_SECOND = "first second"
MUSCLE = "muscle"
EYES = "eyes"
MUSCLE_UNCHECKED = "muscle unchecked"
# These leave open whether the person followed anything. A muscle that follows commands does not.
_LOCKING = (HEARING, UNKNOWN_PROMPTS)
_CLAUSES = {
    HEARING: "hearing alone could explain it",
    UNKNOWN_PROMPTS: "a passive response to the cues is not ruled out",
    FIRST_SECOND: "it rests on the first second",
    MUSCLE: "muscle could explain it",
    EYES: "the eyes could explain it",
    MUSCLE_UNCHECKED: "muscle and eyes could not be checked",
}

DISCLAIMER = (
    "This is research software, not a medical device. Its result must not be the sole basis for any decision on care."
)
UNCHECKED = "Without the checks, a misunderstood instruction or swapped classes can turn every yes into a no."
# What each verdict of an assessment does and does not show.
MEANINGS = {
    DETECTED: "The signals differed with the command more than the order of the trials can explain. "
    "That does not show that the person can communicate, or consent.",
    NOT_DETECTED: "This is no evidence of unawareness. Many healthy people give no detectable response, and sleep, "
    "hearing, language, medication and signal quality can each hide one. Repeat it on other days.",
    INSUFFICIENT: "These recordings cannot show command following either way. This is no evidence of unawareness.",
}


def qualification(kind: str, text: str) -> Qualification:
    """Something else than command following by the brain that could explain a detection."""
    return Qualification(kind=kind, text=text, locks=kind in _LOCKING)


def _qualifications_of(result: Mapping[str, Any]) -> list[Qualification]:
    """Those of an assessment's result or log event. One that was logged without the checks has none."""
    return list(result.get("qualifications") or ())


def unlocks_questions(result: Mapping[str, Any]) -> bool:
    """Whether an assessment shows command following well enough for open questions."""
    return result["verdict"] == DETECTED and not any(each["locks"] for each in _qualifications_of(result))


def _verdict_with_p(result: Mapping[str, Any]) -> str:
    p_value = result["p_value"]
    if p_value is None:
        return str(result["verdict"])
    return f"{result['verdict']} (p < 0.001)" if p_value < 0.0005 else f"{result['verdict']} (p = {p_value:.3f})"


def reservations(result: Mapping[str, Any]) -> str:
    """What follows the verdict in its sentence, as in ", but muscle could explain it". It may be empty."""
    clauses = list(dict.fromkeys(_CLAUSES.get(each["kind"], each["kind"]) for each in _qualifications_of(result)))
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    return f", but {', '.join(clauses)}" if clauses else ""


def verdict_headline(result: Mapping[str, Any]) -> str:
    """An assessment's verdict in one line, with all that must never be left out of it."""
    verdict = _verdict_with_p(result).capitalize()
    if result["verdict"] == DETECTED:
        return verdict + reservations(result)
    return f"{verdict}: no evidence of unawareness"


def verdict_sentence(result: Mapping[str, Any]) -> str:
    """An assessment's verdict in full: its p-value, each qualification, and what it does and does not show."""
    opening = f"Command following: {_verdict_with_p(result)}{reservations(result)}."
    texts = [each["text"] for each in _qualifications_of(result)]
    return " ".join([opening, *texts, MEANINGS[result["verdict"]]])

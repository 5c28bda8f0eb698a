"""The verdict's sentence, and which qualifications keep open questions locked."""

import pytest

from bci.assessment.statements import qualification, unlocks_questions, verdict_headline, verdict_sentence


def detection(*kinds):
    return {"verdict": "detected", "p_value": 0.003, "qualifications": [qualification(kind, "Why.") for kind in kinds]}


@pytest.mark.parametrize(("verdict", "p_value"), [("not detected", 0.4), ("insufficient data", None)])
def test_a_negative_verdict_never_stands_alone(verdict, p_value):
    logged = {"verdict": verdict, "p_value": p_value}
    assert "no evidence of unawareness" in verdict_headline(logged)
    assert "no evidence of unawareness" in verdict_sentence(logged)
    assert not unlocks_questions(logged)


def test_the_sentence_names_each_qualification():
    assert verdict_headline(detection()) == "Detected (p = 0.003)"
    assert verdict_sentence(detection("hearing", "muscle")).startswith(
        "Command following: detected (p = 0.003), but hearing alone could explain it, and muscle could explain it. Why."
    )


def test_only_a_doubt_about_hearing_locks_open_questions():
    assert unlocks_questions(detection("first second", "muscle", "eyes", "muscle unchecked"))
    assert not unlocks_questions(detection("muscle", "hearing"))
    assert not unlocks_questions(detection("unknown prompts"))

"""Sessions in another language."""

import pytest

from bci.bedside.language import english_warnings, is_other_language, outcome_sentence, spoken_sentences
from bci.config.study import Study
from paradigms.yes_no.questions import AskSettings
from tests.support.cueing import bedside

GERMAN = {"instruction": "Los.", "yes": "Ja.", "no": "Nein.", "stop": "Halt.", "rest": "Pause."}
ADDED = {
    "reversed": "Umgekehrt.",
    "understood_yes": "Also ja.",
    "understood_no": "Also nein.",
    "not_understood": "Ende.",
}


@pytest.mark.parametrize(
    ("asking", "voice", "is_other"),
    [
        ({}, None, False),
        ({"instruction": "Go.", "yes": "Yeah!", "no": "no.wav"}, "en-gb", False),
        ({}, "Microsoft Zira Desktop", False),
        ({}, "de", True),
        ({}, "mb-fr1", True),
        ({"yes": "Sí."}, "Microsoft Helena Desktop", True),
        ({"instruction": "手を握ってください"}, None, True),
        ({"yes": "a.wav", "no": "b.wav", "instruction": "c.WAV"}, None, True),
    ],
)
def test_the_language_is_told_from_the_voice_and_the_words(asking, voice, is_other):
    assert is_other_language(AskSettings(**asking), voice) == is_other


def test_english_is_never_chosen_for_a_person_who_is_spoken_to_in_another_language():
    assert spoken_sentences(AskSettings(**GERMAN), None) == {
        key: GERMAN[key] for key in ("instruction", "stop", "rest")
    }
    assert outcome_sentence(AskSettings(**GERMAN), None, "yes") == "Pause."
    assert outcome_sentence(AskSettings(), "de", "yes") is None
    assert outcome_sentence(AskSettings(**GERMAN, **ADDED), None, "no") == "Also nein."


def test_the_reversed_instruction_names_no_task_that_may_not_be_the_sessions():
    assert "right hand" in spoken_sentences(AskSettings(), None)["reversed"]
    assert "hand" not in spoken_sentences(AskSettings(instruction="Count on your answer."), None)["reversed"]


def warnings_of(settings, *, asks=True):
    study = Study(settings, 0)
    return " ".join(english_warnings(study, study.settings.ask.questions if asks else None))


def test_each_prompt_that_is_left_in_english_is_named():
    assert warnings_of(bedside()) == ""
    half = bedside(yes="Ja.", no="Nein.", understood_no="Also nein.")
    text = warnings_of(half)
    named = ("ask.instruction", "ask.rest", "'Squeeze.'", "'Is fire hot?'", "ask.reversed", "ask.understood_yes")
    assert all(name in text for name in named)
    assert not any(name in text for name in ("ask.yes", "ask.understood_no"))
    assert "'Squeeze.'" in warnings_of(half, asks=False) and "ask." not in warnings_of(half, asks=False)
    assert "ask.no," not in warnings_of(bedside(yes="Sí."))


def test_a_session_that_is_wholly_reworded_gets_no_warning():
    settings = bedside(questions=["Warm?"], **GERMAN, **ADDED)
    for routine in settings["routines"].values():
        routine["components"] = [{"type": "speech", "text": "Gut."}]
    settings["routines"]["command"]["components"][0]["text"] = "{word}"
    for condition, word in zip(settings["loops"][0]["conditions"], ("Hand.", "Ruhe."), strict=True):
        condition["word"] = word
    assert warnings_of(settings) == ""

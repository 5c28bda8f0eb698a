"""What a bedside session speaks, and which of it is left in English in a session in another language."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.resources import files

from bci.config.study import Study
from bci.printable import listing
from paradigms.plan import components_of
from paradigms.schema.components import Speech
from paradigms.yes_no.questions import AskSettings, YesNo, is_other_script, wording_key
from paradigms.yes_no.sequential_test import NO, UNDECIDED, YES

_ENGLISH = AskSettings()
_REVERSED = (
    "This time, do it the other way round. When you hear your answer, relax. "
    "When you hear the other word, imagine squeezing your right hand."
)
_REVERSED_FOR_ANY_TASK = (
    "This time, do it the other way round. Do the task when you hear the word that is not your answer, "
    "and not when you hear your answer."
)
_OUTCOMES = {YES: "understood_yes", NO: "understood_no", UNDECIDED: "not_understood"}
_ENGLISH_ANSWERS = {"yes", "yeah", "yep", "true", "right", "correct", "no", "nope", "false", "wrong", "incorrect"}
_YES_BESIDE_NO = {"si", "sí", "sì"}  # in languages that have the word "no" themselves
_LANGUAGE_CODE = re.compile(r"(?:mb[-/])?([a-z]{2,3})[0-9]?(?:[-_+].*)?")  # as espeak-ng names its voices
_ENGLISH_CODES = ("en", "us")
_MOST_NAMED = 12


def _is_recorded(text: str) -> bool:
    return text.lower().endswith(".wav")


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(item)


@cache
def _shipped_wordings() -> frozenset[str]:
    """The keys of all the wordings that come with this program: its defaults, and the sentences of its presets."""
    texts = [_REVERSED, _REVERSED_FOR_ANY_TASK, *_texts_in(_ENGLISH.model_dump())]
    for preset in files("bci.presets").iterdir():
        if preset.name.endswith(".toml"):
            texts += _texts_in(tomllib.loads(preset.read_text("utf-8")))
    return frozenset(wording_key(text) for text in texts if text.endswith((".", "?", "!")))  # the rest are names


def is_shipped(text: str) -> bool:
    """Whether a text is one of this program's own, and so is English."""
    return wording_key(text) in _shipped_wordings()


def is_other_language(asking: AskSettings, voice: str | None) -> bool:
    """Whether a session is not in English, going by its voice, its words for yes and no, and its script.

    One whose words and instruction are all recordings may be in any language, and counts as another.
    """
    code = _LANGUAGE_CODE.fullmatch(voice or "")
    if code and code[1] not in _ENGLISH_CODES:
        return True
    if all(map(_is_recorded, (asking.yes, asking.no, asking.instruction))):
        return True
    words = [word for word in (asking.yes, asking.no) if not _is_recorded(word)]
    if any(re.split(r"\W", word.casefold())[0] not in _ENGLISH_ANSWERS for word in words):
        return True
    return not _is_recorded(asking.instruction) and is_other_script(asking.instruction)


def reversed_instruction(asking: AskSettings) -> str:
    """The instruction that turns the usual one round. Unless it is given, it names the task only if that is known."""
    if asking.reversed:
        return asking.reversed
    return _REVERSED if asking.instruction == _ENGLISH.instruction else _REVERSED_FOR_ANY_TASK


def _optional_sentences(asking: AskSettings) -> dict[str, str]:
    """The sentences that questions can do without, by their keys."""
    return {"reversed": reversed_instruction(asking)} | {key: getattr(asking, key) for key in _OUTCOMES.values()}


def spoken_sentences(asking: AskSettings, voice: str | None) -> dict[str, str]:
    """The prompts beside the two words, by their keys. In another language, optional ones in English are left out."""
    optional = _optional_sentences(asking)
    if is_other_language(asking, voice):
        optional = {key: text for key, text in optional.items() if not is_shipped(text)}
    return {"instruction": asking.instruction, "stop": asking.stop, "rest": asking.rest} | optional


def outcome_sentence(asking: AskSettings, voice: str | None, understood: str) -> str | None:
    """What tells the person that a question is over and what was ``understood``.

    For lack of that sentence in their language, it is the one that announces a rest, or else None.
    """
    sentence = spoken_sentences(asking, voice).get(_OUTCOMES[understood])
    if sentence is None and not is_shipped(asking.rest):
        return asking.rest
    return sentence


def _commands(study: Study) -> list[str]:
    """What the routines speak."""
    return sorted({part.text for part in components_of(study.trials) if isinstance(part, Speech)})


def _quoted(texts: Iterable[str]) -> list[str]:
    return [f"'{text}'" if len(text) <= 40 else f"'{text[:37]}...'" for text in dict.fromkeys(texts)]


def english_warnings(study: Study, questions: Iterable[YesNo] | None) -> list[str]:
    """Warnings on the prompts that are left in English, if the session is in another language.

    ``questions`` is None in a session that only gives commands.
    """
    asking = study.settings.ask or _ENGLISH
    if not is_other_language(asking, study.settings.sound.voice):
        return []
    left = _quoted(filter(is_shipped, _commands(study)))
    unspoken: list[str] = []
    if questions is not None:
        keys = ["instruction", "yes", "stop", "rest"]
        if wording_key(asking.yes) not in _YES_BESIDE_NO:
            keys.insert(2, "no")
        left += [f"ask.{key}" for key in keys if is_shipped(getattr(asking, key))]
        wordings = [text for question in questions for text in (question.question, question.opposite) if text]
        left += _quoted(filter(is_shipped, wordings))
        unspoken = [key for key, text in _optional_sentences(asking).items() if is_shipped(text)]
    warnings = []
    if left:
        warnings.append(
            "The session seems to be in another language, but these are left in English and will be spoken so: "
            f"{listing(left, _MOST_NAMED)}. Reword them."
        )
    if "reversed" in unspoken:
        unspoken.remove("reversed")
        warnings.append(
            "ask.reversed is left in English, so it is not spoken. An open question without an opposite is confirmed "
            "by a known question instead, and is not asked a second time."
        )
    if unspoken:
        warnings.append(
            f"Left in English, and so not spoken: {listing([f'ask.{key}' for key in unspoken], _MOST_NAMED)}. "
            "Reword them, or the person is not told what was understood."
        )
    return warnings

"""What the console says beside the participant's code. Importing this needs no Qt."""

import re
from collections.abc import Sequence

from bci.printable import listing
from bci.recordings.participants import code_key
from bci.ui.console.messages import Person

_LOOKALIKES = str.maketrans("oil", "011", "-_")
_MOST_LETTERS_OF_A_PREFIX = 3  # such as the "sub" of sub-01
_LEADING_ZEROS = re.compile(r"(?<!\d)0+(?=\d)")


def _likeness(code: str) -> str:
    """What is the same for codes that are easily typed for each other, such as P01, P1, PO1 and P-01."""
    return _LEADING_ZEROS.sub("", code_key(code).translate(_LOOKALIKES))


def doubt_about(code: str, known: Sequence[str]) -> str:
    """A warning if the code looks like a slip for one of the ``known``, or else nothing."""
    if code_key(code) in map(code_key, known):
        return ""
    for other in known:
        if _likeness(other) == _likeness(code):
            return f"{code} is a new participant. Did you mean {other}?"
    return ""


def hint_for(typed: str, known: Sequence[str]) -> str:
    """What to do with a code that is being typed, and the ``known`` codes that it may be meant for."""
    text = typed.strip()
    similar = [code for code in known if code_key(text) in code_key(code) or _likeness(text) == _likeness(code)]
    hint = "Enter sets the code, and Esc leaves it as it was."
    if similar:
        return f"{hint} Known: {listing(similar)}."
    if len(text.strip("-_")) > _MOST_LETTERS_OF_A_PREFIX and not any(char.isdigit() for char in text):
        return f"Is that a name? It would stay in the recording, so use a code such as P01. {hint}"
    return hint


def remark_on(person: Person, known: Sequence[str] | None, *, has_questions: bool) -> str:
    """Whether the session is resumed, whether its participant is new, and how to go on from earlier days."""
    sentences = []
    if person.n_kept is not None:
        kept = "1 trial is" if person.n_kept == 1 else f"{person.n_kept} trials are"
        sentences.append(f"Resumed: {kept} kept.")
    if person.earlier_days:
        if not person.uses_earlier_days:
            sentences.append("The session starts afresh.")
        elif person.can_skip_calibration and has_questions:
            sentences.append("No commands are needed, but today's checks are.")
        elif person.can_skip_calibration and person.can_choose:
            sentences.append("Feedback can begin at once; or calibrate briefly, and train.")
    elif person.code is None and not person.is_fixed:
        sentences.append("A code files this session under its person and day. It also runs without one.")
    elif person.code and known is not None and person.n_kept is None:
        is_known = code_key(person.code) in map(code_key, known)
        sentences.append("A known participant." if is_known else "A new participant.")
    return " ".join(sentences)

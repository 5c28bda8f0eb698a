"""The operator's notes on arousal, medication and the Coma Recovery Scale-Revised (CRS-R)."""

import re

from bci.bedside.history.entries import Note
from bci.errors import InputError

MOST_CHARACTERS = 2000  # in a field
_SUBSCALES = {"auditory": 4, "visual": 5, "motor": 6, "oromotor": 3, "communication": 2, "arousal": 3}  # highest scores
_HIGHEST_TOTAL = sum(_SUBSCALES.values())
_SCORES = re.compile(r"[0-9]{1,2}(?:\s*[-,+ ]\s*[0-9])*")


def read_crs_r(text: str) -> tuple[int, list[int] | None]:
    """A CRS-R's total, and its subscores if they are given. Raises ``InputError`` if it is no such score."""
    scores = [int(score) for score in re.findall("[0-9]+", text)] if _SCORES.fullmatch(text) else []
    if len(scores) == 1 and scores[0] <= _HIGHEST_TOTAL:
        return scores[0], None
    if len(scores) != len(_SUBSCALES):
        raise InputError(
            f"A CRS-R is a total from 0 to {_HIGHEST_TOTAL}, or six subscores such as 2-3-2-1-0-2 "
            f"({', '.join(_SUBSCALES)}), got '{text[:40]}'."
        )
    for score, (name, highest) in zip(scores, _SUBSCALES.items(), strict=True):
        if score > highest:
            raise InputError(f"The CRS-R's {name} subscore is at most {highest}, got {score}.")
    return sum(scores), scores


def make_note(arousal: str = "", medication: str = "", crs_r: str = "", text: str = "") -> Note | None:
    """A note from its fields as they were typed, or None if all are blank. Raises ``InputError`` for a bad one."""
    arousal, medication, crs_r, text = (" ".join(typed.split()) for typed in (arousal, medication, crs_r, text))
    if max(map(len, (arousal, medication, crs_r, text))) > MOST_CHARACTERS:
        raise InputError(f"A field of a note holds at most {MOST_CHARACTERS:,} characters. Shorten it.")
    if not (arousal or medication or crs_r or text):
        return None
    total, subscores = read_crs_r(crs_r) if crs_r else (None, None)
    return Note(arousal=arousal, medication=medication, crs_r=total, crs_r_subscores=subscores, text=text)


def as_plain_note(arousal: str, medication: str, crs_r: str, text: str) -> Note:
    """A note that ``make_note`` has refused, with all that was typed kept as text."""
    score = f"CRS-R as typed: {crs_r}." if crs_r.strip() else ""
    return Note(arousal=arousal, medication=medication, text=f"{score} {text}".strip())


def crs_r_text(note: Note) -> str:
    """A note's CRS-R, as in "10 (2-3-2-1-0-2)". It is empty without one."""
    if note.crs_r is None:
        return ""
    if note.crs_r_subscores:
        return f"{note.crs_r} ({'-'.join(map(str, note.crs_r_subscores))})"
    return str(note.crs_r)


def note_line(note: Note) -> str:
    """A note in one line, after its time of day."""
    fields = {"Arousal": note.arousal, "Medication": note.medication, "CRS-R": crs_r_text(note)}
    parts = [f"{name}: {value}" for name, value in fields.items() if value]
    if note.text:
        parts.append(note.text)
    return f"{note.time:%H:%M}. {'; '.join(parts)}"

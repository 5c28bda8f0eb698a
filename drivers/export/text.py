"""Rewriting channel names and marker labels for formats that cannot hold every character.

Each format gives a regular expression, ``forbidden``, that matches the single characters which it cannot hold.
"""

import hashlib
import re
from collections.abc import Sequence

from drivers.export.signal import Event, short_list

CONTROLS = r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]"
NOT_IN_MNE = r"[\x00\ud800-\udfff]"  # not even in memory
NOT_ASCII = r"[^ -~]"
_COLON = r"\{(?=COLON\})"  # how MNE stores a colon; it opens no file that has this text


def _escape_sequence(match: re.Match[str]) -> str:
    code = ord(match[0])
    if code < 0x100:
        return f"\\x{code:02x}"
    if code < 0x10000:
        return f"\\u{code:04x}"
    return f"\\U{code:08x}"


def escaped(text: str, forbidden: str) -> str:
    r"""Write each forbidden character of ``text`` as its code, such as ``\x09``. Empty text becomes ``(empty)``."""
    return re.sub(f"{forbidden}|{_COLON}", _escape_sequence, text) or "(empty)"


def _note_changes(what: str, originals: Sequence[str], results: Sequence[str], notes: list[str]) -> None:
    changes = [f"'{old[:30]}' as '{new[:40]}'" for old, new in zip(originals, results, strict=True) if old != new]
    if changes:
        notes.append(f"{what} that the format cannot hold are rewritten: {short_list(changes)}.")


def fit_labels(events: Sequence[Event], forbidden: str, notes: list[str], longest: int | None = None) -> list[Event]:
    """Escape the events' labels and cut them to ``longest`` characters, with a note of any that change."""
    labels = {label: escaped(label, forbidden)[:longest] for label in dict.fromkeys(event.label for event in events)}
    _note_changes("Markers", list(labels), list(labels.values()), notes)
    return [event._replace(label=labels[event.label]) for event in events]


def fit_code(code: str, forbidden: str, notes: list[str], longest: int = 400) -> str:
    """Escape a participant's code, with a note if that changes it. One that is too long ends in a hash of the whole."""
    fitted = escaped(code, forbidden)
    if len(fitted) > longest:
        digest = hashlib.sha256(code.encode()).hexdigest()[:8]
        fitted = f"{fitted[: longest - len(digest) - 1]}~{digest}"
    if fitted != code:
        notes.append(f"The format cannot hold the code {code}, so it is written as '{fitted}'.")
    return fitted


def fit_names(names: Sequence[str], forbidden: str, notes: list[str], longest: int = 255) -> list[str]:
    """Escape channel names, cut them to ``longest`` characters and number duplicates, with a note of any that change.

    Where a rewritten name collides with one that needed no change, the rewritten one is numbered.
    """
    fitted = [escaped(name, forbidden)[:longest].rstrip() for name in names]
    unchanged_first = sorted(range(len(names)), key=lambda index: fitted[index] != names[index])
    taken: set[str] = set()
    for index in unchanged_first:
        stem = fitted[index]
        number = 1
        while fitted[index] in taken:
            number += 1
            suffix = f"-{number}"
            fitted[index] = stem[: longest - len(suffix)] + suffix
        taken.add(fitted[index])
    _note_changes("Channel names", names, fitted, notes)
    return fitted

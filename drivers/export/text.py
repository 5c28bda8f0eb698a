"""Users' text in formats that cannot hold all of it."""

import re
from collections.abc import Sequence

from drivers.export.signal import Event, some

CONTROLS = r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]"
NEVER = r"[\x00\ud800-\udfff]"  # not even MNE holds these
NOT_ASCII = r"[^ -~]"
_COLON = r"\{(?=COLON\})"  # how MNE stores a colon; it opens no file that has this text


def escaped(text: str, unfit: str) -> str:
    r"""With each character that the pattern ``unfit`` matches written as ``\x09`` or ``\u2028``."""

    def code(match: re.Match[str]) -> str:
        number = ord(match[0])
        return f"\\x{number:02x}" if number < 0x100 else f"\\u{number:04x}" if number < 0x10000 else f"\\U{number:08x}"

    return re.sub(f"{unfit}|{_COLON}", code, text) or "(empty)"


def _tell(what: str, old: Sequence[str], new: Sequence[str], notes: list[str]) -> None:
    if changed := [f"'{a[:30]}' as '{b[:40]}'" for a, b in zip(old, new, strict=True) if a != b]:
        notes.append(f"{what} that the format cannot hold are rewritten: {some(changed)}.")


def fit_labels(events: Sequence[Event], unfit: str, notes: list[str], longest: int | None = None) -> list[Event]:
    labels = {label: escaped(label, unfit)[:longest] for label in dict.fromkeys(event.label for event in events)}
    _tell("Markers", list(labels), list(labels.values()), notes)
    return [event._replace(label=labels[event.label]) for event in events]


def fit_names(names: Sequence[str], unfit: str, notes: list[str], longest: int = 255) -> list[str]:
    """No two are the same, and a name that fits keeps its claim."""
    fitted = [escaped(name, unfit)[:longest].rstrip() for name in names]
    taken: set[str] = set()
    for at in sorted(range(len(names)), key=lambda at: fitted[at] != names[at]):
        stem, number = fitted[at], 1
        while fitted[at] in taken:
            number += 1
            fitted[at] = f"{stem[: longest - 1 - len(str(number))]}-{number}"
        taken.add(fitted[at])
    _tell("Channel names", names, fitted, notes)
    return fitted

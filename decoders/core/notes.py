"""Notes of training that keep their facts, so that those of several folds can be merged."""

from collections.abc import Iterable
from typing import Self


class LeftOut(str):
    """A note that channels were left out, such as "Left out as noisy: C3, C4.".

    Args:
        reason: The words before the colon.
        names: The channels or pairs.
    """

    reason: str
    names: tuple[str, ...]

    def __new__(cls, reason: str, names: Iterable[str]) -> Self:
        names = tuple(names)
        note = super().__new__(cls, f"{reason}: {', '.join(names)}.")
        note.reason = reason
        note.names = names
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[str, tuple[str, ...]]]:
        return type(self), (self.reason, self.names)


def merge_notes(notes: Iterable[str]) -> list[str]:
    """Each note once, in order. Channels that were left out for the same reason are listed together."""
    merged: dict[str, str] = {}
    for note in notes:
        if not isinstance(note, LeftOut):
            merged[note] = note
            continue
        earlier = merged.get(note.reason)
        names = earlier.names if isinstance(earlier, LeftOut) else ()
        merged[note.reason] = LeftOut(note.reason, dict.fromkeys(names + note.names))
    return [str(note) for note in merged.values()]

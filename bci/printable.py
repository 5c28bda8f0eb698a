"""Users' text in messages and in a terminal."""

from collections.abc import Sequence


def plain(text: str) -> str:
    """On one line, and unable to steer the terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def listing(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")

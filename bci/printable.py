"""Users' text in messages and in a terminal."""

from collections.abc import Sequence


def plain(text: str) -> str:
    """The text with its unprintable characters escaped, so that it stays on one line and cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def listing(names: Sequence[str], most: int = 8) -> str:
    """The first ``most`` names with commas between them, and how many more there are."""
    shown = ", ".join(names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most} more"
    return shown

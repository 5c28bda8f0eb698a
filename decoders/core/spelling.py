"""How a message names an option: as a keyword, a command-line flag or a session file's key.

Messages are written with ``option``. Whoever takes options in another form than keywords sets ``SPELLING``.
"""

from collections.abc import Callable
from contextvars import ContextVar

Spelling = Callable[[str, object], str]  # from an option's keyword, and its value or None


def as_keyword(name: str, value: object) -> str:
    """An option as a Python call has it: ``modality`` alone, or ``modality='eeg'``."""
    return f"`{name}`" if value is None else f"{name}={value!r}"


SPELLING: ContextVar[Spelling] = ContextVar("spelling", default=as_keyword)


def option(name: str, value: object = None) -> str:
    """The option with the keyword ``name``, and its ``value`` if one is given, as the caller would write it."""
    return SPELLING.get()(name, value)

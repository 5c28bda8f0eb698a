"""Naming options in messages as the keys of a session file."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bci.options.shared import SESSION_OPTIONS
from bci.spelling import current_spelling, spelt

_KEYS = {definition.keyword: definition.session_key for definition in SESSION_OPTIONS}


def _as_toml(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = [f"{_as_toml(str(key))} = {_as_toml(item)}" for key, item in value.items()]
        return "{ " + ", ".join(pairs) + " }"
    return json.dumps(value, ensure_ascii=False, default=str)  # text, numbers, switches and lists are the same in TOML


@contextmanager
def session_spelling() -> Iterator[None]:
    """Within the block, messages name an option by its session-file key, such as ``decoder.stop_at``.

    An option that has no key, such as ``headless``, keeps the spelling that was in force outside the block.
    """
    outer_spelling = current_spelling()

    def as_key(keyword: str, value: object) -> str:
        if keyword not in _KEYS:
            return outer_spelling(keyword, value)
        if value is None:
            return _KEYS[keyword]
        return f"{_KEYS[keyword]} = {_as_toml(value)}"

    with spelt(as_key):
        yield

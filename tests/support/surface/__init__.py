"""Descriptions of the public surface as JSON data, and their comparison with what each release recorded.

``python -m tests.support.surface`` records the surface of a new release. See docs/development.md.
"""

import json

from tests.support import FIXTURES


def releases():
    """The recorded surface of each release, by the name of its file."""
    return {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(FIXTURES.glob("surface-*.json"))}


def breaches(released, current, where=""):
    """A sentence for each thing in ``released`` that ``current`` lacks or has changed.

    A dictionary may gain keys, and a required parameter may get a default. Every other value has to stay as it is.
    """
    if not (isinstance(released, dict) and isinstance(current, dict)):
        return [] if released == current else [f"{where} was {released!r}, and is {current!r}"]
    found = []
    for key, value in released.items():
        place = f"{where} > {key}" if where else key
        if key == "required" and isinstance(value, list) and set(current.get(key, ())) < set(value):
            continue
        if key in current:
            found += breaches(value, current[key], place)
        else:
            found.append(f"{place} is gone")
    return found

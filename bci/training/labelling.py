"""Which markers of a recording start trials, and of which class."""

import csv
from collections.abc import Collection, Mapping

from bci.errors import InputError
from bci.printable import listing
from bci.spelling import option
from decoders.model import REST
from drivers.channels.labels import marker_key

MAX_CLASSES = 16


def parse_classes(classes: str | Mapping[str, str]) -> list[tuple[str, str]]:
    """The (marker, class) pairs of a text such as ``T1=left,T2=right``. A bare marker names its own class."""
    if not isinstance(classes, str):
        return [(str(marker), str(name)) for marker, name in classes.items()]
    one_line = " ".join(classes.splitlines())
    pairs = []
    for item in next(csv.reader([one_line], skipinitialspace=True), []):
        marker, equals, name = (part.strip() for part in item.rpartition("="))
        if equals and not (marker and name):
            raise InputError(
                f"'{item}' in {option('classes')} lacks a marker or a class. Write it as T1=left,T2=right."
            )
        if name:
            pairs.append((marker or name, name))
    return pairs


def _no_such_marker(marker: str, keys: list[str], where: str) -> InputError:
    hint = "It has no markers at all; record the cues too."
    if keys:
        hint = f"Choose {option('classes')} from: {listing([repr(key[:40]) for key in keys], 20)}."
    return InputError(f"There is no marker '{marker}' in {where}. {hint}")


def resolve_markers(pairs: list[tuple[str, str]], present: Collection[str], where: str) -> dict[str, str]:
    """The class of each marker, spelt as in the recordings. Letter case counts only where it tells markers apart."""
    keys = sorted({marker_key(label) for label in present})
    markers: dict[str, str] = {}
    for marker, name in pairs:
        key = marker_key(marker)
        matches = [key] if key in keys else [other for other in keys if other.casefold() == key.casefold()]
        if len(matches) != 1:
            raise _no_such_marker(marker, keys, where)
        if markers.setdefault(matches[0], name) != name:
            raise InputError(f"Marker '{marker}' is given two classes. Give it one in {option('classes')}.")
    return markers


def class_names(markers: Mapping[str, str], rest_after: float | None) -> tuple[str, ...]:
    """The classes of these markers, each once, and last the class of rest if ``rest_after`` adds it."""
    names = list(markers.values())
    if rest_after is not None:
        if not 0 < rest_after <= 3600:
            raise InputError(f"{option('rest_after')} must be above 0 and at most 3600 s, got {rest_after:g}.")
        names.append(REST)
    distinct = tuple(dict.fromkeys(names))
    if not 2 <= len(distinct) <= MAX_CLASSES:
        raise InputError(
            f"A decoder needs 2 to {MAX_CLASSES} classes, got {len(distinct)}. "
            f"Write {option('classes', 'T1=left,T2=right')}, "
            f"or add {option('rest_after')} where only the task is marked."
        )
    return distinct

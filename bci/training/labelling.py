"""Which markers of a recording start trials, and of which class."""

import csv
import hashlib
from collections.abc import Collection, Mapping

import numpy as np

from bci.errors import InputError
from bci.printable import listing
from decoders.core.trials import positions
from decoders.model import REST
from drivers.channels.labels import marker_key
from drivers.core.recording import Stream

MAX_CLASSES = 16


def parse_classes(classes: str | Mapping[str, str]) -> list[tuple[str, str]]:
    """``T1=left,T2=right`` as (marker, class) pairs. A bare marker names its own class."""
    if not isinstance(classes, str):
        return [(str(marker), str(name)) for marker, name in classes.items()]
    pairs = []
    for item in next(csv.reader([" ".join(classes.splitlines())], skipinitialspace=True), []):
        marker, equals, name = (part.strip() for part in item.rpartition("="))
        if equals and not (marker and name):
            raise InputError(f"'{item}' in --classes lacks a marker or a class. Write it as T1=left,T2=right.")
        if name:
            pairs.append((marker or name, name))
    return pairs


def resolve_markers(pairs: list[tuple[str, str]], present: Collection[str], where: str) -> dict[str, str]:
    """Map the markers as the recordings spell them. Letter case counts only where it tells markers apart."""
    keys = sorted({marker_key(label) for label in present})
    markers: dict[str, str] = {}
    for marker, name in pairs:
        key = marker_key(marker)
        matches = [key] if key in keys else [other for other in keys if other.casefold() == key.casefold()]
        if len(matches) != 1:
            shown = listing([repr(label[:40]) for label in keys], 20)
            found = f"Choose --classes from: {shown}." if keys else "It has no markers at all; record the cues too."
            raise InputError(f"There is no marker '{marker}' in {where}. {found}")
        if markers.setdefault(matches[0], name) != name:
            raise InputError(f"Marker '{marker}' is given two classes. Give it one in --classes.")
    return markers


def class_names(markers: Mapping[str, str], rest_after: float | None) -> tuple[str, ...]:
    if rest_after is not None and not 0 < rest_after <= 3600:
        raise InputError(f"--rest-after must be above 0 and at most 3600 s, got {rest_after:g}.")
    names = tuple(dict.fromkeys([*markers.values(), *([] if rest_after is None else [REST])]))
    if not 2 <= len(names) <= MAX_CLASSES:
        raise InputError(
            f"A decoder needs 2 to {MAX_CLASSES} classes, got {len(names)}. Write --classes T1=left,T2=right, "
            "or add --rest-after S where only the task is marked."
        )
    return names


def fingerprints(stream: Stream, onsets: np.ndarray) -> list[str | None]:
    """For each onset, a digest of the samples there. It recognises a trial in any copy of a recording."""
    digests = []
    for at in positions(stream.timestamps, onsets - 1e-3).tolist():
        rows = stream.samples[at : at + 8]
        varies = len(rows) == 8 and np.isfinite(rows).all() and (rows != rows[0]).any()
        digests.append(hashlib.sha256(rows.astype("<f8").tobytes()).hexdigest()[:12] if varies else None)
    return digests

"""Bringing people's results onto common channels, and finding which of those adjoin."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bci.analysis.methods.arrays import Results
from bci.analysis.methods.statistics import neighbours
from bci.analysis.runs import Run
from bci.errors import InputError
from bci.printable import listing
from bci.sensors.channel_quality import Sites
from bci.sensors.head_layout import places_of
from bci.spelling import option
from decoders.fnirs.probe import Pair
from drivers.channels.labels import channel_key
from drivers.core.stream import Channel, StreamInfo

People = Mapping[str, Results]  # each person's results, by their name
_MIN_PEOPLE = 6  # with fewer, too few signs can be flipped for any p to reach 0.05 on both sides


def first_person(people: People) -> Results:
    """The results of the first person, who may be the only one."""
    return next(iter(people.values()))


def common_names(people: People, key: str) -> list[str]:
    """The channels or pairs, listed under ``key``, that at least half of the people have, and two of a group."""
    first_spelling: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for person in people.values():
        for name in person[key]:
            first_spelling.setdefault(channel_key(name), name)
            counts[channel_key(name)] += 1
    needed = max(len(people) / 2, min(len(people), 2))
    names = [first_spelling[channel] for channel, count in counts.items() if count >= needed]
    if not names:
        raise InputError(f"The people have no channels in common. Name them alike with {option('montage', 'FILE')}.")
    return names


def reindexed(values: np.ndarray, names: Sequence[str], new_names: Sequence[str], axis: int = 0) -> np.ndarray:
    """Rearrange ``values`` along ``axis`` from the channels ``names`` to ``new_names``. Absent ones are NaN."""
    index_of = {channel_key(name): index for index, name in enumerate(names)}
    nan_channel = np.full_like(values.take([0], axis), np.nan, float)
    padded = np.concatenate((values, nan_channel), axis)
    return np.asarray(padded.take([index_of.get(channel_key(name), -1) for name in new_names], axis))


def require_same(people: People, key: str, what: str) -> Any:
    """The value under ``key``, which everyone must share. ``what`` is its name in the error, as a plural."""
    first_name = next(iter(people))
    value = people[first_name][key]
    differing = [name for name, person in people.items() if not np.array_equal(person[key], value)]
    if differing:
        raise InputError(
            f"The {what} of {listing(differing)} differ from those of {first_name}. Give them as an option."
        )
    return value


def note_small_group(people: People, notes: list[str]) -> None:
    """Add a note if the group is too small for its permutation tests."""
    if 1 < len(people) < _MIN_PEOPLE:
        notes.append(f"With under {_MIN_PEOPLE} people, the group's tests can hardly reach 0.05.")


def eeg_info(names: Sequence[str]) -> StreamInfo:
    """A stream description with these EEG channels, from which their positions are looked up."""
    return StreamInfo(name="", kind="eeg", sfreq=1.0, channels=tuple(Channel(name=name, type="eeg") for name in names))


def probe_description(run: Run) -> Results:
    """What the group needs to know of a person's fNIRS: the long ``pairs``, the ``probe`` and the ``chromophores``."""
    return {"pairs": run.long_pairs, "probe": run.pairs, "chromophores": ["HbO", "HbR"][: len(run.hb.values)]}


def fnirs_info(people: People, names: Sequence[str]) -> StreamInfo:
    """A stream description with these fNIRS pairs, each placed as in the first person who has it."""
    known: dict[str, Pair] = {}
    for person in people.values():
        for pair in person["probe"]:
            known.setdefault(channel_key(pair.name), pair)
    channels = []
    for name in names:
        pair = known[channel_key(name)]
        for kind in ("hbo", "hbr"):
            channels.append(
                Channel(
                    name=f"{pair.name} {kind}",
                    type=kind,
                    source=pair.source,
                    detector=pair.detector,
                    position=pair.position,
                )
            )
    return StreamInfo(name="", kind="fnirs", sfreq=1.0, channels=tuple(channels))


def adjacency_of(info: StreamInfo) -> Any:
    """The sparse matrix of which channels or pairs adjoin, or None if their positions are unknown."""
    sites = Sites(info)
    positions, is_on_head = places_of(sites)
    if is_on_head or (sites.pairs and all(pair.position for pair in sites.pairs)):
        return neighbours(positions)
    return None

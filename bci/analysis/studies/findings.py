"""What every analysis concludes with, and bringing people's results together."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bci.analysis.methods.arrays import Found
from bci.analysis.methods.statistics import ALPHA, neighbours
from bci.errors import InputError
from bci.printable import listing
from bci.sensors.channel_quality import Sites
from bci.sensors.head_layout import places_of
from drivers.channels.labels import channel_key
from drivers.core.stream import Channel, StreamInfo

Table = list[dict[str, Any]]
People = Mapping[str, Found]
LEAST_PEOPLE = 6  # with fewer, too few signs can be flipped for any p to reach 0.05 on both sides
_MOST_CLUSTERS = 5


class Findings(NamedTuple):
    summary: list[str]  # in words
    figures: Found  # the headline of the JSON
    tables: dict[str, Table]
    view: Found  # what the report draws


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, dict):
        return {key: plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [*map(plain, value)]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(axes: Mapping[str, Sequence[Any]], **columns: Any) -> Table:
    """A row for each combination of the labels of ``axes``, which are those of every one of the ``columns``."""
    cells = zip(product(*axes.values()), *(np.ravel(own).tolist() for own in columns.values()), strict=True)
    return [dict(zip((*axes, *columns), (*labels, *values), strict=True)) for labels, *values in cells]


def chance(p_value: float) -> str:
    return f"p = {p_value:.2g}" + ("" if p_value <= ALPHA else ", which may well be chance")


def band_name(band: Sequence[float]) -> str:
    return f"{band[0]:g}-{band[1]:g} Hz"


def common(people: People, key: str) -> list[str]:
    """The channels, listed under ``key``, that at least half of the people have."""
    spelt = {channel_key(name): name for own in reversed([*people.values()]) for name in own[key]}
    counts = Counter(channel_key(name) for own in people.values() for name in own[key])
    least = max(len(people) / 2, min(len(people), 2))
    if not (names := [spelt[name] for name, count in counts.items() if count >= least]):
        raise InputError("The people have no channels in common. Name them alike with --montage FILE.")
    return names


def spread(values: np.ndarray, own: Sequence[str], names: Sequence[str], axis: int = 0) -> np.ndarray:
    """``values`` over the channels ``own``, put over ``names``. Those that are lacking are NaN."""
    places = {channel_key(name): at for at, name in enumerate(own)}
    padded = np.concatenate((values, np.full_like(values.take([0], axis), np.nan, float)), axis)
    return np.asarray(padded.take([places.get(channel_key(name), -1) for name in names], axis))


def alike(people: People, key: str, what: str) -> Any:
    """The value under ``key``, which everyone must share."""
    first, *others = people.items()
    if differing := [name for name, own in others if not np.array_equal(own[key], first[1][key])]:
        raise InputError(f"The {what} of {listing(differing)} differ from those of {first[0]}. Give them as an option.")
    return first[1][key]


def if_real(p_value: float, *lines: str) -> list[str]:
    """What describes an effect is not said of one that may be chance."""
    return list(lines) if p_value <= ALPHA else []


def too_few(people: People) -> list[str]:
    note = f"With under {LEAST_PEOPLE} people, the group's tests can hardly reach 0.05."
    return [note] if 1 < len(people) < LEAST_PEOPLE else []


def cap_of(names: Sequence[str]) -> StreamInfo:
    return StreamInfo(name="", kind="eeg", sfreq=1.0, channels=tuple(Channel(name=name, type="eeg") for name in names))


def probe_of_all(people: People, names: Sequence[str]) -> StreamInfo:
    """The pairs ``names`` at their places, each as in the first person who has it."""
    known = {channel_key(pair.name): pair for own in reversed([*people.values()]) for pair in own["probe"]}
    channels = tuple(
        Channel(
            name=f"{pair.name} {kind}", type=kind, source=pair.source, detector=pair.detector, position=pair.position
        )
        for pair in (known[channel_key(name)] for name in names)
        for kind in ("hbo", "hbr")
    )
    return StreamInfo(name="", kind="fnirs", sfreq=1.0, channels=channels)


def adjacency_of(info: StreamInfo) -> Any:
    """None where the places are unknown."""
    sites = Sites(info)
    places, is_head = places_of(sites)
    return neighbours(places) if is_head or (sites.pairs and all(pair.position for pair in sites.pairs)) else None


def listed(clusters: Sequence[Found]) -> list[Found]:
    """Of one test's: the strongest few, and any other that is significant."""
    return [own for at, own in enumerate(clusters) if at < _MOST_CLUSTERS or own["p_value"] <= ALPHA]


def members(mask: np.ndarray, axis: int, labels: Sequence[Any], *, most: bool = False) -> list[Any]:
    """The ``labels`` along ``axis`` that a cluster touches: in their own order, or those it holds ``most`` of first."""
    counts = np.moveaxis(mask, axis, 0).reshape(len(labels), -1).sum(axis=1)
    order = np.argsort(-counts, kind="stable") if most else np.arange(len(labels))
    return [labels[at] for at in order if counts[at]]

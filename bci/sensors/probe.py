"""The source-detector pairs of an fNIRS stream."""

from collections.abc import Sequence

from bci.errors import InputError
from bci.printable import listing
from decoders.fnirs.probe import Pair
from drivers.core.stream import Channel, StreamInfo

OPTICAL_MEASURES = (("intensity",), ("od",), ("hbo", "hbr"))  # the rawest that all recordings have is used


def whole_pairs(channels: list[Channel], notes: list[str]) -> list[list[Channel]]:
    """Group by pair, whatever the order of the columns, and keep the pairs that have every input."""
    groups: dict[str, list[Channel]] = {}
    for channel in sorted(channels, key=lambda channel: (channel.wavelength or 0, channel.type)):
        groups.setdefault(channel.pair, []).append(channel)
    size = max(2, *map(len, groups.values()))
    whole = [group for group in groups.values() if len(group) == size]
    if not whole:
        raise InputError("No fNIRS pair has two wavelengths, or both HbO and HbR. Check the file or --montage.")
    if partial := [name for name, group in groups.items() if len(group) < size]:
        notes.append(f"Left out for lack of a wavelength: {listing(partial)}.")
    return whole


def pair_of(group: Sequence[Channel]) -> Pair:
    return Pair(
        source=group[0].source,
        detector=group[0].detector,
        wavelengths=tuple(channel.wavelength for channel in group if channel.wavelength),
        distance=group[0].distance,
        position=group[0].position,
    )


def probe_of(info: StreamInfo) -> tuple[list[Pair], list[list[Channel]]]:
    """One stream's whole pairs, and the channels of each."""
    measures = ([channel for channel in info.channels if channel.type in types] for types in OPTICAL_MEASURES)
    if not (channels := next(filter(None, measures), None)):
        raise InputError(f"Stream '{info.name}' has no optical channel. Describe it with --montage FILE.")
    groups = whole_pairs(channels, [])
    return [*map(pair_of, groups)], groups

"""The source-detector pairs of an fNIRS stream."""

from collections.abc import Sequence

from bci.errors import InputError
from bci.printable import listing
from bci.spelling import option
from decoders.fnirs.probe import Pair
from drivers.core.stream import Channel, StreamInfo

# The channel types of each optical measure, from the rawest. The rawest that all recordings have is used.
OPTICAL_MEASURES = (("intensity",), ("od",), ("hbo", "hbr"))


def whole_pairs(channels: list[Channel], notes: list[str]) -> list[list[Channel]]:
    """Group optical channels by their pair, and keep the pairs that lack no wavelength.

    Within a group, the channels are sorted by wavelength, or HbO before HbR, whatever the order of the columns.
    """
    by_pair: dict[str, list[Channel]] = {}
    for channel in sorted(channels, key=lambda channel: (channel.wavelength or 0, channel.type)):
        by_pair.setdefault(channel.pair, []).append(channel)
    n_inputs = max(2, *map(len, by_pair.values()))
    complete = [group for group in by_pair.values() if len(group) == n_inputs]
    if not complete:
        raise InputError(
            f"No fNIRS pair has two wavelengths, or both HbO and HbR. Check the file or {option('montage')}."
        )
    incomplete = [name for name, group in by_pair.items() if len(group) < n_inputs]
    if incomplete:
        notes.append(f"Left out for lack of a wavelength: {listing(incomplete)}.")
    return complete


def pair_of(group: Sequence[Channel]) -> Pair:
    """The decoders' description of a pair, from its channels."""
    return Pair(
        source=group[0].source,
        detector=group[0].detector,
        wavelengths=tuple(channel.wavelength for channel in group if channel.wavelength),
        distance=group[0].distance,
        position=group[0].position,
    )


def probe_of(info: StreamInfo) -> tuple[list[Pair], list[list[Channel]]]:
    """A stream's complete pairs, and the channels of each, in the rawest measure that it has."""
    for types in OPTICAL_MEASURES:
        channels = [channel for channel in info.channels if channel.type in types]
        if channels:
            groups = whole_pairs(channels, [])
            return [pair_of(group) for group in groups], groups
    raise InputError(f"Stream '{info.name}' has no optical channel. Describe it with {option('montage', 'FILE')}.")

"""Which pairs of frequency-domain recordings have a phase to decode."""

from collections.abc import Sequence

from bci.printable import listing
from bci.sensors.probe import pair_of
from decoders.core.settings import Settings
from drivers.core.stream import Channel, StreamInfo

_Key = tuple[str, float | None]  # a pair and a wavelength


def _phases_of(info: StreamInfo) -> dict[_Key, Channel]:
    return {(channel.pair, channel.wavelength): channel for channel in info.channels if channel.type == "phase"}


def phases_to_decode(
    infos: Sequence[StreamInfo], groups: Sequence[Sequence[Channel]], settings: Settings, notes: list[str]
) -> dict[int, list[Channel]]:
    """The phase channels of each long pair that has one at every wavelength in every stream, by the pair's index.

    ``groups`` holds each pair's optical channels. There are none if the settings have no use for them.
    """
    if settings.amplitude_only or settings.fnirs.phase == "unused":
        return {}
    by_stream = [_phases_of(info) for info in infos]
    found = {}
    lacking = []
    for index, group in enumerate(groups):
        if pair_of(group).short:
            continue
        keys = [(channel.pair, channel.wavelength) for channel in group]
        if all(key in phases for phases in by_stream for key in keys):
            found[index] = [by_stream[0][key] for key in keys]
        else:
            lacking.append(group[0].pair)
    if found and lacking:
        notes.append(
            f"Decoded without their phase, which is not in every file at every wavelength: {listing(lacking)}."
        )
    elif lacking and any(by_stream):
        notes.append("No long pair has its phase in every file, so the amplitude alone is decoded.")
    elif lacking and settings.fnirs.phase == "separate":
        notes.append(f"The fNIRS has no phase, so '{settings.fnirs_decoder}' decodes the amplitude alone.")
    return found

"""The channels of frequency-domain fNIRS in other programs' files and streams."""

import math
from collections.abc import Sequence
from dataclasses import replace

from drivers.core.stream import OPTICAL_TYPES, Channel, optical_name

DEGREES_PER_RADIAN = 180 / math.pi


def degrees_per(unit: str) -> float:
    """The factor from a unit of phase to degrees. One that is not radians is taken for degrees."""
    return DEGREES_PER_RADIAN if unit.strip().lower().startswith("rad") else 1.0


def as_type(channel: Channel, type_name: str) -> Channel:
    """Another measure of an optical channel's pair and wavelength."""
    name = optical_name(channel.source, channel.detector, type_name, channel.wavelength)
    return replace(channel, name=name, type=type_name, unit="degrees" if type_name == "phase" else channel.unit)


def with_intensities(channels: Sequence[Channel]) -> list[Channel]:
    """The channels, with each pair's AC, or else its DC, as the intensity if they hold nothing else to decode."""
    described = list(channels)
    if any(channel.type in OPTICAL_TYPES for channel in channels):
        return described
    covered = set()
    for type_name in ("ac", "dc"):
        for index, channel in enumerate(channels):
            if channel.type == type_name and (channel.pair, channel.wavelength) not in covered:
                described[index] = as_type(channel, "intensity")
                covered.add((channel.pair, channel.wavelength))
    return described

"""Correcting the description of a stream with a montage, or with the unit that the user gives."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drivers.channels.convert import Converter
from drivers.channels.labels import channel_key
from drivers.channels.montage_file import read_channels
from drivers.channels.units import in_standard_unit, standard_unit, unit_factor
from drivers.core.errors import SourceError
from drivers.core.spelling import option
from drivers.core.stream import ELECTRODE_TYPES, OPTICAL_TYPES, Channel, Kind, StreamInfo, optical_name
from drivers.devices.imagent.channels import MEASURES, parse_column

_PAIR_NAME = re.compile(r"S\d+_D\d+ \d+")


def _merge(sent: Channel, row: Channel) -> Channel:
    """The channel that a montage's ``row`` describes, completed with what the sender said of it."""
    merged = replace(
        row,
        unit=sent.unit,
        scale=sent.scale,
        distance=row.distance or sent.distance,
        position=row.position or sent.position,
    )
    if row.unit:
        return in_standard_unit(merged, row.unit)
    if sent.unit == standard_unit(row.type):  # converted already
        return merged
    return in_standard_unit(merged, sent.unit)


def _columns_of_input(name: str, row: Channel) -> tuple[str, dict[str, str]]:
    """The key of the column that a row's ``input`` names, and the types of the columns that go with it, by key.

    Only an Imagent has such columns: the DC, AC and phase of one detector and laser. Its AC is decoded by default,
    and its phase never.
    """
    column = parse_column(name)
    if not column or row.type != "intensity":
        return channel_key(name), {}
    detector, measure, laser = column
    related = {f"{detector}-{word}{laser}".upper(): type_name for word, type_name in MEASURES.items()}
    if measure == "Ph":
        return "", related
    return channel_key(f"{detector}-{measure or 'AC'}{laser}"), related


class Montage:
    """A file's table of channels, which supplies what one stream's sender leaves out or gets wrong."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        self.channels, self._inputs = read_channels(self.path, self.notes)
        self.kind: Kind = "fnirs" if any(channel.type in OPTICAL_TYPES for channel in self.channels) else "eeg"

    def describe(self, info: StreamInfo) -> StreamInfo | None:
        """The stream as the montage corrects it, or None if the montage is not for this stream.

        Rows are matched by input or by name where the stream has all of those, and otherwise by position.
        """
        keys = [channel_key(channel.name) for channel in info.channels]
        channels = (
            self._match_by_input(info, keys) or self._match_by_name(info, keys) or self._match_by_position(info, keys)
        )
        if channels is None:
            return None
        return replace(info, kind=self.kind, channels=tuple(channels), described=True)

    def _match_by_input(self, info: StreamInfo, keys: list[str]) -> list[Channel] | None:
        """The corrected channels, if each row's input names a different column of the stream."""
        channels = list(info.channels)
        taken: set[str] = set()
        for row in self.channels:
            key, related = _columns_of_input(self._inputs.get(row.name, ""), row)
            if keys.count(key) != 1 or key in taken:
                return None
            taken |= {key, *related}
            index = keys.index(key)
            channels[index] = _merge(info.channels[index], row)
            for related_key, type_name in related.items():
                if related_key != key and related_key in keys:
                    index = keys.index(related_key)
                    name = optical_name(row.source, row.detector, type_name, row.wavelength)
                    channels[index] = _merge(info.channels[index], replace(row, name=name, type=type_name))
        return channels

    def _match_by_name(self, info: StreamInfo, keys: list[str]) -> list[Channel] | None:
        """The corrected channels, if the stream has each row's name exactly once."""
        rows = {channel_key(row.name): row for row in self.channels}
        if any(keys.count(key) != 1 for key in rows):
            return None
        channels = list(info.channels)
        for key, row in rows.items():
            index = keys.index(key)
            channels[index] = _merge(info.channels[index], row)
        return channels

    def _match_by_position(self, info: StreamInfo, keys: list[str]) -> list[Channel] | None:
        """The corrected channels, if it is safe to take the rows as the stream's columns in order.

        Columns past the last row (accelerometers, counters) are kept as auxiliary.
        """
        if len(self.channels) > len(keys):
            return None
        if any(channel_key(name) in keys or parse_column(name) for name in self._inputs.values()):
            return None  # the rows were meant to be matched by input
        if info.described:
            for index, row in enumerate(self.channels):
                key = channel_key(row.name)
                if keys.count(key) == 1 and keys.index(key) != index:
                    return None  # moving a name to another column could swap the hemispheres unnoticed
        spare = info.channels[len(self.channels) :]
        if any(channel.type in ("eeg", *OPTICAL_TYPES) for channel in spare):
            return None
        if spare and all(parse_column(channel.name) or _PAIR_NAME.match(channel.name) for channel in info.channels):
            return None  # such a device lists every combination of source and detector, so a subset has no position
        return [*map(_merge, info.channels, self.channels), *spare]

    def apply(self, converters: Sequence[Converter], where: str) -> None:
        """Correct every stream of the montage's kind that it fits, or else a stream of no known kind.

        Raises ``SourceError`` if it fits none. ``where`` names the source in that message.
        """
        infos = [converter.info for converter in converters]
        kind = self.kind if any(info.kind == self.kind for info in infos) else "aux"
        has_fitted = False
        for converter, info in zip(converters, infos, strict=True):
            if info.kind == kind and info.sfreq > 0:
                corrected = self.describe(info)
                if corrected:
                    converter.redescribe(corrected)
                    has_fitted = True
        if not has_fitted:
            sampled = [f"'{info.name}' ({info.kind}, {info.n_channels} channels)" for info in infos if info.sfreq]
            raise SourceError(
                f"Montage '{self.path}' lists {len(self.channels)} {self.kind} channels, which fit no stream "
                f"of {where}: {', '.join(sampled) or 'it has no sampled stream'}. Give one row per channel in the "
                "stream's order, or only rows whose names, or inputs, the stream has, each once."
            )


class UnitOverride:
    """The unit that the electrodes' values really have, whatever their sender or file says."""

    def __init__(self, unit: str) -> None:
        factor = unit_factor("eeg", unit)
        if factor is None:
            raise SourceError(f"{option('unit')} must be V, mV, uV or nV, got '{unit}'.")
        self._factor = factor
        self.notes: list[str] = []

    def apply(self, converters: Sequence[Converter], where: str) -> None:
        """Rescale the electrodes of every EEG stream. ``where`` names the source in the error if there is none."""
        eeg_converters = [converter for converter in converters if converter.info.kind == "eeg"]
        if not eeg_converters:
            raise SourceError(f"{option('unit')} is for EEG, and there is none in {where}. Leave it out.")
        for converter in eeg_converters:
            channels = []
            for channel in converter.info.channels:
                if channel.type in ELECTRODE_TYPES:
                    channel = replace(channel, unit="microvolts", scale=self._factor / converter.read_as)
                channels.append(channel)
            converter.redescribe(replace(converter.info, channels=tuple(channels)))


Correction = Montage | UnitOverride

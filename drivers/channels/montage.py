"""Laying a montage, or a unit, over the streams it describes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drivers.channels.convert import Converter
from drivers.channels.labels import channel_key
from drivers.channels.montage_file import read_channels
from drivers.channels.units import in_standard_unit, standard_unit, unit_factor
from drivers.core.errors import SourceError
from drivers.core.stream import ELECTRODE_TYPES, OPTICAL_TYPES, Channel, Kind, StreamInfo, optical_name
from drivers.devices.imagent.channels import MEASURES, parse_column

_PAIR_NAME = re.compile(r"S\d+_D\d+ \d+")


def _merge(old: Channel, row: Channel) -> Channel:
    merged = replace(
        row,
        unit=old.unit,
        scale=old.scale,
        distance=row.distance or old.distance,
        position=row.position or old.position,
    )
    converted = old.unit == standard_unit(row.type)
    return in_standard_unit(merged, row.unit or ("" if converted else old.unit))


class Montage:
    """What one stream's sender leaves out or gets wrong."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        self.channels, self._inputs = read_channels(self.path, self.notes)
        self.kind: Kind = "fnirs" if any(c.type in OPTICAL_TYPES for c in self.channels) else "eeg"

    def describe(self, info: StreamInfo) -> StreamInfo | None:
        """The stream as the montage corrects it, or None if the montage is not for this stream.

        Rows go by name where the stream has all of their names, and otherwise by position. Columns past
        the last row (accelerometers, counters) are kept as auxiliary. A montage that would move a name
        to another column is never applied by position: that would swap hemispheres unseen.
        """
        rows = {channel_key(row.name): row for row in self.channels}
        keys = [channel_key(channel.name) for channel in info.channels]
        if by_input := self._by_input(info, keys):
            channels = by_input
        elif all(keys.count(key) == 1 for key in rows):
            pairs = zip(keys, info.channels, strict=True)
            channels = [_merge(old, rows[key]) if key in rows else old for key, old in pairs]
        else:
            spare = info.channels[len(rows) :]
            moved = any(keys.count(key) == 1 and keys.index(key) != at for at, key in enumerate(rows))
            unlisted = any(c.type in ("eeg", *OPTICAL_TYPES) for c in spare)
            # These devices list every combination of source and detector, so a part of them has no position.
            partial = bool(spare) and all(parse_column(c.name) or _PAIR_NAME.match(c.name) for c in info.channels)
            if len(rows) > len(keys) or (info.described and moved) or unlisted or partial or self._is_by_input(keys):
                return None
            channels = [*map(_merge, info.channels, self.channels), *spare]
        return replace(info, kind=self.kind, channels=tuple(channels), described=True)

    def _is_by_input(self, keys: list[str]) -> bool:
        return any(channel_key(name) in keys or parse_column(name) for name in self._inputs.values())

    def _by_input(self, info: StreamInfo, keys: list[str]) -> list[Channel] | None:
        """The channels, if every row names a column of its own. An Imagent's DC and phase go with its AC."""
        channels, taken = list(info.channels), set()
        for row in self.channels:
            name, parts = self._inputs.get(row.name, ""), {}
            if (column := parse_column(name)) and row.type == "intensity":
                detector, measure, laser = column
                parts = {f"{detector}-{word}{laser}".upper(): found for word, found in MEASURES.items()}
                name = f"{detector}-{measure or 'AC'}{laser}" if measure != "Ph" else ""
            if keys.count(key := channel_key(name)) != 1 or key in taken:
                return None
            taken |= {key, *parts}
            channels[keys.index(key)] = _merge(info.channels[keys.index(key)], row)
            for other in (parts.keys() & keys) - {key}:
                label = optical_name(row.source, row.detector, parts[other], row.wavelength)
                channels[keys.index(other)] = _merge(
                    info.channels[keys.index(other)], replace(row, name=label, type=parts[other])
                )
        return channels

    def apply(self, converters: Sequence[Converter], where: str) -> None:
        """Correct every stream of the montage's kind that it fits, or else a stream of no known kind."""
        infos = [converter.info for converter in converters]
        kind = self.kind if any(info.kind == self.kind for info in infos) else "aux"
        fitted = False
        for converter, info in zip(converters, infos, strict=True):
            if info.kind == kind and info.sfreq > 0 and (described := self.describe(info)):
                converter.redescribe(described)
                fitted = True
        if not fitted:
            found = ", ".join(f"'{i.name}' ({i.kind}, {i.n_channels} channels)" for i in infos if i.sfreq)
            raise SourceError(
                f"Montage '{self.path}' lists {len(self.channels)} {self.kind} channels, which fit no stream "
                f"of {where}: {found or 'it has no sampled stream'}. Give one row per channel in the "
                "stream's order, or only rows whose names, or inputs, the stream has, each once."
            )


class UnitOverride:
    """The unit that the electrodes' values really have, whatever their sender or file says."""

    def __init__(self, unit: str) -> None:
        if (factor := unit_factor("eeg", unit)) is None:
            raise SourceError(f"--unit must be V, mV, uV or nV, got '{unit}'.")
        self._factor = factor
        self.notes: list[str] = []

    def apply(self, converters: Sequence[Converter], where: str) -> None:
        if not (eeg := [converter for converter in converters if converter.info.kind == "eeg"]):
            raise SourceError(f"--unit is for EEG, and there is none in {where}. Leave it out.")
        for converter in eeg:
            channels = tuple(
                replace(c, unit="microvolts", scale=self._factor / converter.read_as)
                if c.type in ELECTRODE_TYPES
                else c
                for c in converter.info.channels
            )
            converter.redescribe(replace(converter.info, channels=channels))


Correction = Montage | UnitOverride

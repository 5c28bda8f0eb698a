"""Laying a montage over the streams it describes."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from drivers.convert import Converter
from drivers.errors import SourceError
from drivers.labels import channel_key
from drivers.montage_file import read_channels
from drivers.stream import OPTICAL_TYPES, Channel, Kind, StreamInfo
from drivers.units import in_standard_unit, standard_unit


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
        self.channels = read_channels(self.path, self.notes)
        self.kind: Kind = "fnirs" if any(c.type in OPTICAL_TYPES for c in self.channels) else "eeg"

    def describe(self, info: StreamInfo) -> StreamInfo | None:
        """The stream as the montage corrects it, or None if the montage is not for this stream.

        Rows go by name where the stream has all of their names, and otherwise by position. Columns past
        the last row (accelerometers, counters) are kept as auxiliary. A montage that would move a name
        to another column is never applied by position: that would swap hemispheres unseen.
        """
        rows = {channel_key(row.name): row for row in self.channels}
        keys = [channel_key(channel.name) for channel in info.channels]
        if all(keys.count(key) == 1 for key in rows):
            pairs = zip(keys, info.channels, strict=True)
            channels = [_merge(old, rows[key]) if key in rows else old for key, old in pairs]
        else:
            spare = info.channels[len(rows) :]
            moved = any(keys.count(key) == 1 and keys.index(key) != at for at, key in enumerate(rows))
            unlisted = any(c.type in ("eeg", *OPTICAL_TYPES) for c in spare)
            if len(rows) > len(keys) or (info.described and moved) or unlisted:
                return None
            channels = [*map(_merge, info.channels, self.channels), *spare]
        return replace(info, kind=self.kind, channels=tuple(channels), described=True)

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
                "stream's order, or only rows whose names the stream has."
            )

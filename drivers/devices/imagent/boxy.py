"""BOXY's text records, parsed as they come, so that a finished file and a growing one read alike."""

import codecs
import math
import re

import numpy as np

from drivers.core.errors import SourceError
from drivers.core.stream import MAX_CHANNELS, Channel, StreamInfo, check_channel_count
from drivers.devices.imagent.channels import MEASURES, column, light_stream, parse_column

_MOST_HEADER = 1 << 22  # characters
_MOST_LINE = 1 << 18
_RATE = re.compile(r"(?im)^\s*([0-9]{1,6}(?:[.,][0-9]{0,12})?)\s+Updat[ae] Rate")
_LASERS = re.compile(r"(?im)^\s*([0-9]{1,4})\s+External MUX Channels")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else "latin-1"


def is_boxy(start: bytes) -> bool:
    return start.decode(_encoding(start), "replace").lstrip().upper().startswith("BOXY.EXE")


class _Layout:
    """Where each value of a cycle stands in the file. Columns are found by name."""

    def __init__(self, header: str, titles: str) -> None:
        rate, lasers = _RATE.search(header), _LASERS.search(header)
        if not rate or not (sfreq := float(rate[1].replace(",", "."))):
            raise SourceError("The BOXY header has no line 'Update Rate (Hz)'. Check that the file is whole.")
        self.delimiter = next((mark for mark in "\t;," if mark in titles), None)
        names = self.cells(titles)
        if len(set(names)) < len(names) or len(names) > 2 * MAX_CHANNELS:
            raise SourceError("The BOXY record's column names are repeated or too many. Check that the file is whole.")
        self.width = len(names)
        self.exmux = next((at for at, name in enumerate(names) if name.lower() == "exmux"), None)
        self.n_rows = 1 if self.exmux is None else int(lasers[1]) if lasers else 0  # per cycle
        optical = {at: found for at, name in enumerate(names) if (found := self._optical(name))}
        check_channel_count("imagent", len(optical) * self.n_rows)
        order = list(MEASURES)
        places = sorted(
            (len(detector), detector, laser + row, order.index(measure), row * self.width + at)
            for at, (detector, measure, laser) in optical.items()
            for row in range(self.n_rows)
        )
        others = [at for at in range(self.width) if at not in optical and at != self.exmux]
        self.picks = [place[-1] for place in places] + others
        self.short = max(optical) + 1  # only a cycle's first row goes on past the light
        channels = tuple(column(detector, order[measure], laser) for _, detector, laser, measure, _ in places)
        self.info = light_stream(channels, sfreq, header)
        self.extras = [
            Channel(name=names[at], type="trigger" if names[at].lower() == "digaux" else "misc") for at in others
        ]

    def _optical(self, name: str) -> tuple[str, str, int] | None:
        found = parse_column(name if self.exmux is None else f"{name}1")
        return found if found and found[1] else None

    def cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in line.rstrip(" \t;,").split(self.delimiter)]


class BoxyParser:
    """Gives a row per cycle: the light by detector, laser and measure, then the ``extras``.

    A damaged line becomes NaN, so that the cycles after it keep their time.
    """

    def __init__(self) -> None:
        self.ended = False
        self.n_damaged = self._n_sound = 0  # lines
        self._start, self._rest = b"", ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._header: list[str] = []
        self._header_size = 0
        self._in_data = False
        self._layout: _Layout | None = None
        self._cycle: np.ndarray | None = None  # (rows, width), while its lines come in
        self._row = 0

    @property
    def description(self) -> tuple[StreamInfo, list[Channel]] | None:
        """The optical stream and the other columns, once the header is whole."""
        return (self._layout.info, self._layout.extras) if self._layout else None

    def feed(self, data: bytes) -> list[np.ndarray]:
        """The cycles that ``data`` completes. A line counts once its end has come."""
        if self._decoder is None:
            self._start += data
            if len(self._start) < 32:
                return []
            if not is_boxy(self._start[:64]):
                raise SourceError("It is not a BOXY record, which starts with 'BOXY.EXE:'. Check the file.")
            data, self._decoder = self._start, codecs.getincrementaldecoder(_encoding(self._start))("replace")
        *lines, self._rest = re.split("[\r\n]", self._rest + self._decoder.decode(data))
        if len(self._rest) > _MOST_LINE:
            raise SourceError("The BOXY record has a line without an end. Check that the file is whole.")
        cycles: list[np.ndarray] = []
        for line in filter(str.strip, lines):
            if self.ended:
                break
            if self._layout:
                self._data_line(self._layout, line, cycles)
            else:
                self._header_line(line)
        self.ended = self.ended or (self._layout is not None and self._rest.strip().upper() == "#DATA ENDS")
        return cycles

    def _header_line(self, line: str) -> None:
        if self._in_data:
            self._layout = _Layout("\n".join(self._header), line)
        elif line.strip().upper().startswith("#DATA BEGINS"):
            self._in_data = True
        else:
            self._header.append(line)
            self._header_size += len(line) + 1
            if self._header_size > _MOST_HEADER:
                raise SourceError("The BOXY record has no line '#DATA BEGINS' in its first 4 MB. Check the file.")

    def _data_line(self, layout: _Layout, line: str, cycles: list[np.ndarray]) -> None:
        if line.lstrip().startswith("#"):
            self.ended = line.strip().upper().startswith("#DATA ENDS")
            return
        try:
            values = [float(cell.replace(",", ".")) for cell in layout.cells(line)]
            row = 0 if layout.exmux is None else int(values[layout.exmux]) - 1
            sound = 0 <= row < layout.n_rows and len(values) in (layout.width, layout.short if row else -1)
        except (ValueError, IndexError, OverflowError):
            sound = False
        if not sound:
            self.n_damaged += 1
            if self.n_damaged > 100 + self._n_sound:
                raise SourceError("The BOXY record's lines do not fit its column names. Check that the file is whole.")
            values, row = [], self._row
        self._n_sound += sound
        if self._cycle is not None and row < self._row:  # the last lines of the cycle before are missing
            self.n_damaged += 1
            self._finish(layout, self._cycle, cycles)
        if self._cycle is None:
            self._cycle = np.full((layout.n_rows, layout.width), math.nan)
        self.n_damaged += row > self._row
        self._cycle[row, : len(values)], self._row = values, row + 1
        if self._row == layout.n_rows:
            self._finish(layout, self._cycle, cycles)

    def _finish(self, layout: _Layout, cycle: np.ndarray, cycles: list[np.ndarray]) -> None:
        cycles.append(cycle.ravel()[layout.picks])
        self._cycle, self._row = None, 0

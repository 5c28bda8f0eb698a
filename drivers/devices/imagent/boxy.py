"""BOXY's text records, parsed as they come, so that a finished file and a growing one read alike.

A record has a header, the line ``#DATA BEGINS``, a line of column names, the data, and ``#DATA ENDS``. A cycle is one
sample of every laser at every detector. In a "parsed" record it is one line. In a "non-parsed" record it has a line for
each laser, whose number is in the column ``exmux``.
"""

import codecs
import math
import re
from typing import NamedTuple

import numpy as np

from drivers.core.errors import SourceError
from drivers.core.stream import MAX_CHANNELS, Channel, StreamInfo, check_channel_count
from drivers.devices.imagent.channels import MEASURES, optical_channel, optical_stream, parse_column

_MAX_HEADER_CHARACTERS = 1 << 22
_MAX_LINE_CHARACTERS = 1 << 18
_MAX_EXCESS_DAMAGED = 100  # by how many the damaged lines may outnumber the intact ones
_RATE = re.compile(r"(?im)^\s*([0-9]{1,6}(?:[.,][0-9]{0,12})?)\s+Updat[ae] Rate")
_N_LASERS = re.compile(r"(?im)^\s*([0-9]{1,4})\s+External MUX Channels")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else "latin-1"


def is_boxy(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a BOXY record."""
    return start.decode(_encoding(start), "replace").lstrip().upper().startswith("BOXY.EXE")


def _update_rate(header: str) -> float:
    """Read the number of cycles per second from the header."""
    match = _RATE.search(header)
    sfreq = float(match[1].replace(",", ".")) if match else 0.0
    if not sfreq:
        raise SourceError("The BOXY header has no line 'Update Rate (Hz)'. Check that the file is whole.")
    return sfreq


class _OpticalValue(NamedTuple):
    """One optical value of a cycle."""

    detector: str
    measure: str
    laser: int
    position: int  # among all of the cycle's cells, line after line

    def sort_key(self) -> tuple[int, str, int, int]:
        """Order by detector (Z before AA), then by laser, then by measure."""
        return len(self.detector), self.detector, self.laser, list(MEASURES).index(self.measure)


class _Layout:
    """Where each value of a cycle stands in the file. Columns are found by name."""

    def __init__(self, header: str, names_line: str) -> None:
        sfreq = _update_rate(header)
        self._delimiter = next((mark for mark in "\t;," if mark in names_line), None)
        names = self._cells(names_line)
        if len(set(names)) < len(names) or len(names) > 2 * MAX_CHANNELS:
            raise SourceError("The BOXY record's column names are repeated or too many. Check that the file is whole.")
        self.n_columns = len(names)
        self._laser_column = next((index for index, name in enumerate(names) if name.lower() == "exmux"), None)
        self.lines_per_cycle = self._lines_per_cycle(header)

        optical_columns = self._optical_columns(names)
        check_channel_count("imagent", len(optical_columns) * self.lines_per_cycle)
        # Only a cycle's first line needs to go on past the optical columns.
        self._short_line_length = max(optical_columns) + 1
        values = self._optical_values(optical_columns)
        channels = tuple(optical_channel(value.detector, value.measure, value.laser) for value in values)
        self.info = optical_stream(channels, sfreq, header)

        self.positions = [value.position for value in values]  # of a row's values among the cycle's cells
        self.extras = []
        for index, name in enumerate(names):
            if index not in optical_columns and index != self._laser_column:
                self.positions.append(index)
                self.extras.append(Channel(name=name, type="trigger" if name.lower() == "digaux" else "misc"))

    def _cells(self, line: str) -> list[str]:
        return [cell.strip() for cell in line.rstrip(" \t;,").split(self._delimiter)]

    def _lines_per_cycle(self, header: str) -> int:
        if self._laser_column is None:
            return 1
        match = _N_LASERS.search(header)
        return int(match[1]) if match else 0

    def _optical_columns(self, names: list[str]) -> dict[int, tuple[str, str, int]]:
        """The detector, measure and first laser of each optical column, by its index."""
        columns = {}
        for index, name in enumerate(names):
            # The names in a non-parsed record have no laser number: a cycle's first line is laser 1.
            parts = parse_column(name if self._laser_column is None else f"{name}1")
            if parts and parts[1]:
                columns[index] = parts
        return columns

    def _optical_values(self, columns: dict[int, tuple[str, str, int]]) -> list[_OpticalValue]:
        """Every optical value of a cycle, in the order of the stream's channels."""
        values = []
        for line_index in range(self.lines_per_cycle):
            for column, (detector, measure, first_laser) in columns.items():
                position = line_index * self.n_columns + column
                values.append(_OpticalValue(detector, measure, first_laser + line_index, position))
        return sorted(values, key=_OpticalValue.sort_key)

    def parse_line(self, line: str) -> tuple[int, list[float]] | None:
        """Return a data line's index within its cycle, and its values. None if the line is damaged."""
        try:
            values = [float(cell.replace(",", ".")) for cell in self._cells(line)]
            line_index = 0 if self._laser_column is None else int(values[self._laser_column]) - 1
        except (ValueError, IndexError, OverflowError):
            return None
        if not 0 <= line_index < self.lines_per_cycle:
            return None
        if len(values) == self.n_columns or (line_index > 0 and len(values) == self._short_line_length):
            return line_index, values
        return None


class BoxyParser:
    """An incremental parser that turns the bytes of a BOXY record into one row per cycle.

    A row holds the optical values by detector, laser and measure, and then the other columns. A damaged line becomes
    NaN, so that the cycles after it keep their time.
    """

    def __init__(self) -> None:
        self.ended = False  # whether the line #DATA ENDS has come
        self.n_damaged = 0  # lines
        self._n_intact = 0
        self._first_bytes = b""  # kept until there are enough to tell the encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._unfinished_line = ""
        self._header: list[str] = []
        self._header_size = 0
        self._header_ended = False
        self._layout: _Layout | None = None
        self._cycle: np.ndarray | None = None  # (lines_per_cycle, n_columns), while its lines come in
        self._next_line_index = 0

    @property
    def description(self) -> tuple[StreamInfo, list[Channel]] | None:
        """The optical stream and the other columns, or None until the header is complete."""
        return (self._layout.info, self._layout.extras) if self._layout else None

    def feed(self, data: bytes) -> list[np.ndarray]:
        """Parse more of the record, and return the rows that it completes. A line counts once its end has come."""
        text = self._unfinished_line + self._decode(data)
        *lines, self._unfinished_line = re.split("[\r\n]", text)
        if len(self._unfinished_line) > _MAX_LINE_CHARACTERS:
            raise SourceError("The BOXY record has a line without an end. Check that the file is whole.")
        rows: list[np.ndarray] = []
        for line in lines:
            if self.ended:
                break
            if not line.strip():
                continue
            if self._layout:
                self._add_data_line(self._layout, line, rows)
            else:
                self._add_header_line(line)
        if self._layout and self._unfinished_line.strip().upper() == "#DATA ENDS":
            self.ended = True
        return rows

    def _decode(self, data: bytes) -> str:
        if self._decoder is not None:
            return self._decoder.decode(data)
        self._first_bytes += data
        if len(self._first_bytes) < 32:
            return ""
        if not is_boxy(self._first_bytes[:64]):
            raise SourceError("It is not a BOXY record, which starts with 'BOXY.EXE:'. Check the file.")
        self._decoder = codecs.getincrementaldecoder(_encoding(self._first_bytes))("replace")
        return self._decoder.decode(self._first_bytes)

    def _add_header_line(self, line: str) -> None:
        if self._header_ended:  # so this line has the column names
            self._layout = _Layout("\n".join(self._header), line)
        elif line.strip().upper().startswith("#DATA BEGINS"):
            self._header_ended = True
        else:
            self._header.append(line)
            self._header_size += len(line) + 1
            if self._header_size > _MAX_HEADER_CHARACTERS:
                raise SourceError("The BOXY record has no line '#DATA BEGINS' in its first 4 MB. Check the file.")

    def _add_data_line(self, layout: _Layout, line: str, rows: list[np.ndarray]) -> None:
        """Put a line into the current cycle, and append any cycle that it ends to ``rows``."""
        if line.lstrip().startswith("#"):
            self.ended = line.strip().upper().startswith("#DATA ENDS")
            return
        parsed = layout.parse_line(line)
        if parsed:
            self._n_intact += 1
            line_index, values = parsed
        else:
            self.n_damaged += 1
            if self.n_damaged > _MAX_EXCESS_DAMAGED + self._n_intact:
                raise SourceError("The BOXY record's lines do not fit its column names. Check that the file is whole.")
            line_index = self._next_line_index
            values = []

        if self._cycle is not None and line_index < self._next_line_index:  # the cycle before lacks its last lines
            self.n_damaged += 1
            rows.append(self._end_cycle(layout, self._cycle))
        if self._cycle is None:
            self._cycle = np.full((layout.lines_per_cycle, layout.n_columns), math.nan)
        if line_index > self._next_line_index:  # lines before this one are missing
            self.n_damaged += 1
        self._cycle[line_index, : len(values)] = values
        self._next_line_index = line_index + 1
        if self._next_line_index == layout.lines_per_cycle:
            rows.append(self._end_cycle(layout, self._cycle))

    def _end_cycle(self, layout: _Layout, cycle: np.ndarray) -> np.ndarray:
        """Make ready for the next cycle, and return this one's row."""
        self._cycle = None
        self._next_line_index = 0
        return cycle.ravel()[layout.positions]

"""Reading a montage: a table with a row per channel, as CSV, TSV or JSON."""

import csv
import json
import math
import re
from pathlib import Path
from typing import NamedTuple

from drivers.channels.labels import channel_key, channel_type, electrode_type, optode_name
from drivers.channels.units import standard_unit, unit_factor
from drivers.core.errors import SourceError
from drivers.core.stream import HAEMOGLOBIN_TYPES, MAX_CHANNELS, OPTICAL_TYPES, Channel, optical_name
from drivers.text import Row, read_text, split_rows

# Our name for each column, by the titles that files give it.
_COLUMNS = {
    **dict.fromkeys(("name", "label", "channelname"), "name"),
    **dict.fromkeys(("wavelength", "wavelengthnm", "wavelengthnominal", "wavelen"), "wavelength"),
    **dict.fromkeys(("distance", "distancemm"), "distance"),
    **dict.fromkeys(("unit", "units"), "unit"),
    **dict.fromkeys(("index", "channelidx"), "index"),
    **{word: word for word in ("type", "source", "detector", "input", "x", "y", "z")},
}
_RANGES = {"wavelength": (600.0, 1000.0, "nm"), "distance": (4.0, 100.0, "mm")}
_UNIT_SUFFIXES = {"wavelength": "nm", "index": ""}  # that a number may carry; in other columns, mm
_BLANK = ("", "n/a", "na", "none", "null", "-")


class _Entry(NamedTuple):
    """One channel as the file has it."""

    where: str  # for messages, such as "line 3"
    cells: dict[str, str]  # by column


def _column_name(title: str) -> str:
    word = re.sub(r"[^a-z]", "", title.lower())
    return _COLUMNS.get(word, word)


def _table_entries(text: str) -> list[_Entry]:
    """Read a table with a header row, or a plain list of names."""
    for delimiter in "\t;,|":
        rows = split_rows(text, delimiter)
        for index, (_, titles) in enumerate(rows[:20]):  # a title may stand above the header
            columns = [_column_name(title) for title in titles]
            if len(columns) > 1 and ("name" in columns or "source" in columns):
                return _entries_under_header(columns, rows[index + 1 :])
    rows = split_rows(text, "\t")
    if any(len(cells) > 1 or re.search(r"[,;|]", cells[0]) for _, cells in rows):
        raise ValueError("no header row with a 'name' column, or with 'source', 'detector' and 'wavelength'")
    return [_Entry(f"line {line}", {"name": cells[0]}) for line, cells in rows if _column_name(cells[0]) != "name"]


def _entries_under_header(columns: list[str], rows: list[Row]) -> list[_Entry]:
    for name in _COLUMNS.values():
        if columns.count(name) > 1:
            raise ValueError(f"the column '{name}' stands twice")
    width = max(index for index, name in enumerate(columns) if name) + 1
    entries = []
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(f"line {line} has more cells than the header; quote any that hold a separator")
        repeats_header = [_column_name(cell) for cell in cells] == columns
        if not repeats_header:
            entries.append(_Entry(f"line {line}", dict(zip(columns, cells, strict=False))))
    return entries


def _json_entries(text: str) -> list[_Entry]:
    """Read a list of names or of rows, alone or under ``channels``; or Cortivision's sidecar with ``ChMontage``."""
    document = json.loads(text)
    rows = document
    distances: dict[str, str] = {}  # of the sidecar's "long" and "short" channels
    if isinstance(document, dict):
        sections = {_column_name(key): value for key, value in document.items()}
        rows = sections.get("channels", sections.get("chmontage"))
        separations = sections.get("sourcedetectorseparation")
        if isinstance(separations, dict):
            distances = {key.lower(): str(value) for key, value in separations.items()}
    if not isinstance(rows, list):
        raise ValueError("no list of channels under 'channels' or 'ChMontage'")
    entries = []
    for number, row in enumerate(rows, 1):
        fields = row if isinstance(row, dict) else {"name": row}
        cells = {}
        for key, value in fields.items():
            column = _column_name(key)
            if column in _COLUMNS.values() and isinstance(value, list | dict):
                raise ValueError(f"channel {number} holds a list or object where text or a number belongs")
            cells[column] = str(value).strip()
        declared_type = cells.get("type", "").lower()
        if declared_type in ("long", "short"):
            cells.setdefault("distance", distances.get(declared_type, ""))
            cells["type"] = "intensity"
        entries.append(_Entry(f"channel {number}", cells))
    return entries


def _number(cells: dict[str, str], column: str) -> float | None:
    """The number in a column, checked against that column's range, or None if the cell is empty."""
    text = cells.get(column)
    if not text:
        return None
    digits = text.lower().removesuffix(_UNIT_SUFFIXES.get(column, "mm")).replace(",", ".").replace("−", "-")
    try:
        value = float(digits)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"the {column} '{text}' is not a number")
    low, high, unit = _RANGES.get(column, (-math.inf, math.inf, ""))
    if not low <= value <= high:
        raise ValueError(f"the {column} '{text}' is not between {low:g} and {high:g} {unit}")
    return value


def _type_of(cells: dict[str, str], wavelength: float | None) -> str:
    declared = cells.get("type", "")
    if not declared:
        if wavelength or "source" in cells:
            return "intensity"
        return electrode_type(cells.get("name", ""))
    type_name = channel_type(declared)
    if type_name is None:
        raise ValueError(f"the type '{declared}' is none of eeg, eog, emg, intensity, od, hbo, hbr, trigger, misc")
    return type_name


def _channel(cells: dict[str, str]) -> Channel:
    wavelength = _number(cells, "wavelength")
    type_name = _type_of(cells, wavelength)
    unit = cells.get("unit", "")
    if unit and standard_unit(type_name) and unit_factor(type_name, unit) is None:
        raise ValueError(f"the unit '{unit}' is unknown; write V, mV or uV, or M, mM or uM")
    x, y, z = (_number(cells, axis) for axis in "xyz")
    position = None if x is None or y is None else (x, y, z or 0.0)
    if type_name not in OPTICAL_TYPES:
        if "name" not in cells:
            raise ValueError("the name is missing")
        return Channel(name=cells["name"], type=type_name, unit=unit, position=position)
    required = ["source", "detector"]
    if type_name not in HAEMOGLOBIN_TYPES:
        required.append("wavelength")
    for column in required:
        if column not in cells:
            raise ValueError(f"the {column} is missing")
    source = optode_name("S", cells["source"])
    detector = optode_name("D", cells["detector"])
    return Channel(
        name=optical_name(source, detector, type_name, wavelength),
        type=type_name,
        unit=unit,
        source=source,
        detector=detector,
        wavelength=wavelength,
        distance=_number(cells, "distance"),
        position=position,
    )


def _in_stream_order(channels: list[Channel], indices: list[float | None]) -> tuple[Channel, ...]:
    """Sort the channels by the ``index`` column, if the file has one."""
    given = [index for index in indices if index is not None]
    if not given:
        return tuple(channels)
    from_zero = list(range(len(channels)))
    from_one = list(range(1, len(channels) + 1))
    if sorted(given) not in (from_zero, from_one):
        raise ValueError("the index column must count every channel once, from 0 or from 1")
    by_index = dict(zip(given, channels, strict=True))
    return tuple(by_index[index] for index in sorted(given))


def _channels(entries: list[_Entry]) -> tuple[tuple[Channel, ...], dict[str, str]]:
    if not 1 <= len(entries) <= MAX_CHANNELS:
        raise ValueError(f"it lists {len(entries)} channels; 1 to {MAX_CHANNELS} are allowed")
    channels: dict[str, Channel] = {}
    indices = []
    inputs = {}
    for entry in entries:
        cells = {column: cell for column, cell in entry.cells.items() if cell.lower() not in _BLANK}
        try:
            channel = _channel(cells)
            indices.append(_number(cells, "index"))
        except ValueError as error:
            raise ValueError(f"{entry.where}: {error}") from None
        key = channel_key(channel.name)
        if key in channels:
            raise ValueError(f"{entry.where}: '{channel.name}' is listed twice")
        channels[key] = channel
        if "input" in cells:
            inputs[channel.name] = cells["input"]
    return _in_stream_order(list(channels.values()), indices), inputs


def read_channels(path: Path, notes: list[str]) -> tuple[tuple[Channel, ...], dict[str, str]]:
    """Read a montage file.

    Returns its channels in the order of the stream's columns, and the ``input`` of each that has one, by name.
    """
    text = read_text(path, "montage", notes)
    is_json = text.lstrip().startswith(("[", "{"))
    try:
        return _channels(_json_entries(text) if is_json else _table_entries(text))
    except (ValueError, csv.Error, RecursionError) as error:
        raise SourceError(f"Montage '{path}': {error}. Correct the file; see docs/inputs.md.") from None

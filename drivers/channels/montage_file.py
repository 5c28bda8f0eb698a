"""Reading a montage: a table with a row per channel, as CSV, TSV or JSON."""

import csv
import json
import math
import re
from pathlib import Path

from drivers.channels.labels import channel_key, channel_type, electrode_type, optode_name
from drivers.channels.units import standard_unit, unit_factor
from drivers.core.errors import SourceError
from drivers.core.stream import MAX_CHANNELS, OPTICAL_TYPES, Channel, optical_name
from drivers.text import read_text, split_rows

Entry = tuple[str, dict[str, str]]  # where in the file, and its cells by column

_COLUMNS = {
    **dict.fromkeys(("name", "label", "channelname"), "name"),
    **dict.fromkeys(("wavelength", "wavelengthnm", "wavelengthnominal", "wavelen"), "wavelength"),
    **dict.fromkeys(("distance", "distancemm"), "distance"),
    **dict.fromkeys(("unit", "units"), "unit"),
    **dict.fromkeys(("index", "channelidx"), "index"),
    **{word: word for word in ("type", "source", "detector", "input", "x", "y", "z")},
}
_RANGES = {"wavelength": (600.0, 1000.0, "nm"), "distance": (4.0, 100.0, "mm")}
_UNIT_OF = {"wavelength": "nm", "index": ""}
_BLANK = ("", "n/a", "na", "none", "null", "-")


def _column(title: str) -> str:
    word = re.sub(r"[^a-z]", "", title.lower())
    return _COLUMNS.get(word, word)


def _table(text: str) -> list[Entry]:
    for delimiter in "\t;,|":
        rows = split_rows(text, delimiter)
        for at, (_, titles) in enumerate(rows[:20]):  # a title may stand above the header
            columns = [_column(title) for title in titles]
            if len(columns) > 1 and ("name" in columns or "source" in columns):
                return _under_header(columns, rows[at + 1 :])
    rows = split_rows(text, "\t")
    if any(len(cells) > 1 or re.search(r"[,;|]", cells[0]) for _, cells in rows):
        raise ValueError("no header row with a 'name' column, or with 'source', 'detector' and 'wavelength'")
    return [(f"line {line}", {"name": cells[0]}) for line, cells in rows if _column(cells[0]) != "name"]


def _under_header(columns: list[str], rows: list[tuple[int, list[str]]]) -> list[Entry]:
    if twice := [name for name in _COLUMNS.values() if columns.count(name) > 1]:
        raise ValueError(f"the column '{twice[0]}' stands twice")
    width = max(at for at, name in enumerate(columns) if name) + 1
    entries = []
    for line, cells in rows:
        if any(cells[width:]):
            raise ValueError(f"line {line} has more cells than the header; quote any that hold a separator")
        if [_column(cell) for cell in cells] != columns:
            entries.append((f"line {line}", dict(zip(columns, cells, strict=False))))
    return entries


def _json(text: str) -> list[Entry]:
    """A list of names or of rows, alone or under ``channels``; or a sidecar with ``ChMontage``."""
    document = json.loads(text)
    keys = {_column(key): value for key, value in document.items()} if isinstance(document, dict) else {}
    rows = keys.get("channels", keys.get("chmontage")) if keys else document
    if not isinstance(rows, list):
        raise ValueError("no list of channels under 'channels' or 'ChMontage'")
    separations = keys.get("sourcedetectorseparation")
    by_type = {k.lower(): str(v) for k, v in separations.items()} if isinstance(separations, dict) else {}
    entries = []
    for number, row in enumerate(rows, 1):
        fields = row if isinstance(row, dict) else {"name": row}
        if any(isinstance(fields[key], list | dict) for key in fields if _column(key) in _COLUMNS.values()):
            raise ValueError(f"channel {number} holds a list or object where text or a number belongs")
        cells = {_column(key): str(value).strip() for key, value in fields.items()}
        if (word := cells.get("type", "").lower()) in ("long", "short"):
            cells = {"distance": by_type.get(word, "")} | cells | {"type": "intensity"}
        entries.append((f"channel {number}", cells))
    return entries


def _number(cells: dict[str, str], column: str) -> float | None:
    if not (text := cells.get(column)):
        return None
    digits = text.lower().removesuffix(_UNIT_OF.get(column, "mm")).replace(",", ".").replace("−", "-")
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


def _channel(cells: dict[str, str]) -> Channel:
    name, word, unit = cells.get("name", ""), cells.get("type", ""), cells.get("unit", "")
    wavelength = _number(cells, "wavelength")
    found = channel_type(word)
    if word and found is None:
        raise ValueError(f"the type '{word}' is none of eeg, eog, emg, intensity, od, hbo, hbr, trigger, misc")
    if found is None:
        found = "intensity" if wavelength or "source" in cells else electrode_type(name)
    if unit and standard_unit(found) and unit_factor(found, unit) is None:
        raise ValueError(f"the unit '{unit}' is unknown; write V, mV or uV, or M, mM or uM")
    x, y, z = (_number(cells, axis) for axis in "xyz")
    position = None if x is None or y is None else (x, y, z or 0.0)
    if found not in OPTICAL_TYPES:
        if not name:
            raise ValueError("the name is missing")
        return Channel(name=name, type=found, unit=unit, position=position)
    needed = ("source", "detector") if found in ("hbo", "hbr") else ("source", "detector", "wavelength")
    if missing := [column for column in needed if column not in cells]:
        raise ValueError(f"the {missing[0]} is missing")
    source, detector = optode_name("S", cells["source"]), optode_name("D", cells["detector"])
    return Channel(
        name=optical_name(source, detector, found, wavelength),
        type=found,
        unit=unit,
        source=source,
        detector=detector,
        wavelength=wavelength,
        distance=_number(cells, "distance"),
        position=position,
    )


def _channels(entries: list[Entry]) -> tuple[tuple[Channel, ...], dict[str, str]]:
    if not 1 <= len(entries) <= MAX_CHANNELS:
        raise ValueError(f"it lists {len(entries)} channels; 1 to {MAX_CHANNELS} are allowed")
    channels: dict[str, Channel] = {}
    indices, inputs = [], {}
    for where, row in entries:
        cells = {column: cell for column, cell in row.items() if cell.lower() not in _BLANK}
        try:
            channel = _channel(cells)
            indices.append(_number(cells, "index"))
            if channels.setdefault(channel_key(channel.name), channel) is not channel:
                raise ValueError(f"'{channel.name}' is listed twice")
            if "input" in cells:
                inputs[channel.name] = cells["input"]
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from None
    known = [index for index in indices if index is not None]
    if not known:
        return tuple(channels.values()), inputs
    if sorted(known) not in (list(range(len(indices))), list(range(1, len(indices) + 1))):
        raise ValueError("the index column must count every channel once, from 0 or from 1")
    return tuple(c for _, c in sorted(zip(known, channels.values(), strict=True), key=lambda row: row[0])), inputs


def read_channels(path: Path, notes: list[str]) -> tuple[tuple[Channel, ...], dict[str, str]]:
    """The channels of a montage file in the order of the stream's columns, and the input that any of them names."""
    text = read_text(path, "montage", notes)
    try:
        return _channels(_json(text) if text.lstrip().startswith(("[", "{")) else _table(text))
    except (ValueError, csv.Error, RecursionError) as error:
        raise SourceError(f"Montage '{path}': {error}. Correct the file; see docs/inputs.md.") from None

"""Reading the text record that the Imagent's program BOXY writes."""

from pathlib import Path

import numpy as np

from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import aux_stream, trigger_stream
from drivers.devices.imagent.boxy import BoxyParser
from drivers.trigger_line import TriggerLine

_BLOCK_BYTES = 1 << 16


def _parse(path: Path, parser: BoxyParser) -> list[np.ndarray]:
    """Feed the file to ``parser``, and return its rows, in blocks of (n_rows, n_columns)."""
    blocks = []
    n_bytes = 0
    with path.open("rb") as file:
        while not parser.ended:
            content = file.read(_BLOCK_BYTES)
            if not content:
                break
            rows = parser.feed(content)
            if rows:
                blocks.append(np.array(rows))
                n_bytes += blocks[-1].nbytes
                check_size(path, n_bytes)
    return blocks


def _record_steps(record_numbers: np.ndarray, notes: list[str]) -> np.ndarray:
    """The number of sampling periods before each row, which is over 1 where records are missing."""
    steps = np.ones(len(record_numbers))
    with np.errstate(all="ignore"):
        counted = np.diff(record_numbers)
    steps[1:] = np.where((counted > 1) & (counted < 1e6), np.rint(counted), 1)
    if (steps > 1).any():
        notes.append(f"{steps.sum() - len(steps):.0f} records are missing.")
    return steps


def read_boxy(path: Path) -> Recording:
    """Read a BOXY record: its optical channels, its auxiliary columns, and the triggers in ``digaux``."""
    parser = BoxyParser()
    blocks = _parse(path, parser)
    if parser.description is None:
        raise SourceError("The BOXY record ends before its data begin. Check that it was copied whole.")
    info, aux_channels = parser.description
    rows = np.concatenate([np.empty((0, info.n_channels + len(aux_channels))), *blocks])
    notes = []
    if not parser.ended:
        notes.append("The record has no end line: it is cut short, or still being written.")
    if parser.n_damaged:
        notes.append(f"{parser.n_damaged} lines are damaged or missing; their values are NaN.")
    columns = {channel.name.lower(): index for index, channel in enumerate(aux_channels, info.n_channels)}
    # Time is counted in records, since BOXY's time column changes its unit between versions and moves in jumps.
    steps = _record_steps(rows[:, columns["record"]], notes) if "record" in columns else np.ones(len(rows))
    timestamps = (np.cumsum(steps) - 1) / info.sfreq
    streams = [Stream(info, np.ascontiguousarray(rows[:, : info.n_channels]), timestamps)]
    if aux_channels:
        aux_samples = np.ascontiguousarray(rows[:, info.n_channels :])
        streams.append(Stream(aux_stream(info, aux_channels), aux_samples, timestamps))
    if "digaux" in columns:
        markers, trigger_rows = TriggerLine()(rows[:, columns["digaux"]])
        if len(trigger_rows):
            streams.append(Stream(trigger_stream(info.name), markers, timestamps[trigger_rows]))
    return Recording(path, streams, notes)

"""A finished BOXY record."""

from pathlib import Path

import numpy as np

from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import aux_stream, trigger_stream
from drivers.devices.imagent.boxy import BoxyParser
from drivers.trigger_line import TriggerLine

_BLOCK_BYTES = 1 << 16


def read_boxy(path: Path) -> Recording:
    parser, parts, size = BoxyParser(), [], 0
    with path.open("rb") as file:
        while not parser.ended and (data := file.read(_BLOCK_BYTES)):
            if cycles := parser.feed(data):
                parts.append(np.array(cycles))
                check_size(path, size := size + parts[-1].nbytes)
    if parser.description is None:
        raise SourceError("The BOXY record ends before its data begin. Check that it was copied whole.")
    info, extras = parser.description
    rows = np.concatenate([np.empty((0, info.n_channels + len(extras))), *parts])
    notes = [] if parser.ended else ["The record has no end line: it is cut short, or still being written."]
    if parser.n_damaged:
        notes.append(f"{parser.n_damaged} lines are damaged or missing; their values are NaN.")
    # BOXY's own time column changes its unit between versions and moves in jumps.
    steps = np.ones(len(rows))
    columns = {channel.name.lower(): at for at, channel in enumerate(extras, info.n_channels)}
    if "record" in columns:
        with np.errstate(all="ignore"):
            counted = np.diff(rows[:, columns["record"]])
        steps[1:] = np.where((counted > 1) & (counted < 1e6), np.rint(counted), 1)
        notes += [f"{steps.sum() - len(steps):.0f} records are missing."] if (steps > 1).any() else []
    timestamps = (np.cumsum(steps) - 1) / info.sfreq
    streams = [Stream(info, np.ascontiguousarray(rows[:, : info.n_channels]), timestamps)]
    if extras:
        streams.append(Stream(aux_stream(info, extras), np.ascontiguousarray(rows[:, info.n_channels :]), timestamps))
    if "digaux" in columns:
        markers, at = TriggerLine()(rows[:, columns["digaux"]])
        streams += [Stream(trigger_stream(info.name), markers, timestamps[at])] if len(at) else []
    return Recording(path, streams, notes)

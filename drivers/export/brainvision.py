"""Writing BrainVision files. Of the formats that BIDS allows for EEG, this is the one that holds floats."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pybv

from drivers.export.signal import PLAIN_MARKERS, Event, Signal


def write_brainvision(
    path: Path, signal: Signal, names: Sequence[str], units: Sequence[str], events: Sequence[Event], notes: list[str]
) -> None:
    """Write the header at ``path``, and the data and marker files beside it. The signal's values are changed.

    The channels' ``names`` and the events' labels must not hold line breaks.
    """
    n_changed = 0
    for values, unit in zip(signal.values, units, strict=True):
        is_too_large = np.abs(values) > 1e38  # for a 32-bit float
        values[is_too_large] = np.nan
        n_changed += int(is_too_large.sum())
        if unit == "µV":
            values *= 1e-6  # pybv takes volts
    if n_changed:
        notes.append(f"Infinite values are written as NaN: {n_changed}.")
    markers = []
    for onset, duration, label in events:
        row = min(round(onset * signal.sfreq), signal.n_rows - 1)
        n_rows = min(round(duration * signal.sfreq), signal.n_rows - row)
        markers.append({"onset": row, "duration": n_rows, "description": label.replace(",", r"\1"), "type": "Comment"})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported")  # units other than µV
        pybv.write_brainvision(
            data=signal.values,
            sfreq=signal.sfreq,
            ch_names=list(names),
            fname_base=path.stem,
            folder_out=path.parent,
            events=markers,
            resolution=1.0,
            unit=list(units),
        )
    with path.open("a", encoding="utf-8") as header:  # its last section is for comments
        header.write(f"{PLAIN_MARKERS}\n")

"""Writing BrainVision files. Of the formats that BIDS allows for EEG, this is the one that holds floats."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pybv

from drivers.export.signal import PLAIN_MARKERS, Event, Signal


def _write_samples(path: Path, signal: Signal, notes: list[str]) -> None:
    """Write the data file: 32-bit floats, one row after another."""
    n_changed = 0
    with path.open("wb") as file:
        for block in signal.blocks():
            values = signal.read(block)
            is_too_large = np.abs(values) > 1e38  # for a 32-bit float
            values[is_too_large] = np.nan
            n_changed += int(is_too_large.sum())
            file.write(values.T.astype("<f4").tobytes())
    if n_changed:
        notes.append(f"Infinite values are written as NaN: {n_changed}.")


def _append_markers(path: Path, signal: Signal, events: Sequence[Event]) -> None:
    """Add the events to the marker file, as comments on all channels."""
    with path.open("a", encoding="utf-8") as file:
        for number, (onset, duration, label) in enumerate(events, 1):
            row = min(round(onset * signal.sfreq), signal.n_rows - 1)
            n_rows = min(round(duration * signal.sfreq), signal.n_rows - row)
            description = label.replace(",", r"\1")
            file.write(f"Mk{number}=Comment,{description},{row + 1},{n_rows},0\n")


def write_brainvision(
    path: Path, signal: Signal, names: Sequence[str], units: Sequence[str], events: Sequence[Event], notes: list[str]
) -> None:
    """Write the header at ``path``, and the data and marker files beside it.

    The channels' ``names`` and the events' labels must not hold line breaks.
    """
    # pybv needs all samples at once, so it writes the files of a single row, whose headers hold for any number.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Encountered unsupported")  # units other than µV
        pybv.write_brainvision(
            data=np.zeros((len(names), 1)),
            sfreq=signal.sfreq,
            ch_names=list(names),
            fname_base=path.stem,
            folder_out=path.parent,
            resolution=1.0,
            unit=list(units),
        )
    _write_samples(path.with_suffix(".eeg"), signal, notes)
    _append_markers(path.with_suffix(".vmrk"), signal, events)
    with path.open("a", encoding="utf-8") as header:  # its last section is for comments
        header.write(f"{PLAIN_MARKERS}\n")

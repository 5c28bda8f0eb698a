"""Reducing a person's runs to the channels that work in all of them."""

from collections.abc import Sequence
from dataclasses import replace

from bci.analysis.runs import Run
from bci.engine.stream_selection import RATE_TOLERANCE
from bci.errors import InputError
from bci.printable import listing
from drivers.channels.labels import channel_key


def _eeg_keys(run: Run) -> list[str]:
    return [channel_key(name) for name in run.eeg.names]


def _shared(names_by_run: Sequence[list[str]], run_names: str, notes: list[str]) -> list[str]:
    """The names that every run has, in the order of the first. The others get a note."""
    first = names_by_run[0]
    shared = [name for name in first if all(name in names for names in names_by_run)]
    if first and not shared:
        raise InputError(f"No channel works in all of {run_names}. Are they one person's?")
    left_out = sorted(set().union(*names_by_run) - set(shared))
    if left_out:
        notes.append(f"Left out because not every run has them in working order: {listing(left_out)}.")
    return shared


def _with_eeg_channels(run: Run, keys: list[str]) -> Run:
    present = _eeg_keys(run)
    if keys == present:  # the EEG is large, so it is not copied without need
        return run
    rows = [present.index(key) for key in keys]
    eeg = replace(run.eeg, values=run.eeg.values[rows], names=[run.eeg.names[row] for row in rows])
    return replace(run, eeg=eeg)


def _with_pairs(run: Run, long_pairs: list[str]) -> Run:
    rows = [run.hb.names.index(name) for name in long_pairs]
    rows += [row for row, pair in enumerate(run.pairs) if pair.short]
    if not rows:
        return run
    hb = replace(run.hb, values=run.hb.values[:, rows], names=[run.hb.names[row] for row in rows])
    return replace(run, hb=hb, pairs=[run.pairs[row] for row in rows])


def with_shared_channels(runs: Sequence[Run], notes: list[str]) -> list[Run]:
    """The runs with only the EEG channels and long pairs that all have, in one order. Short pairs come last."""
    run_names = listing([run.name for run in runs])
    if any(abs(run.eeg.sfreq / runs[0].eeg.sfreq - 1) > RATE_TOLERANCE for run in runs):
        raise InputError(f"The EEG's rate differs between {run_names}. Use files of one rate.")
    if len({len(run.hb.values) for run in runs}) > 1:
        raise InputError(f"Some of {run_names} have HbR, and some do not. Use files of one kind.")
    eeg_keys = _shared([_eeg_keys(run) for run in runs], run_names, notes)
    long_pairs = _shared([run.long_pairs for run in runs], run_names, notes)
    return [_with_pairs(_with_eeg_channels(run, eeg_keys), long_pairs) for run in runs]

"""From an EEG stream to clean, referenced channels."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import signal

from bci.analysis.cleaning.series import Grid, Removed, Series, by_second, mend, widened
from bci.analysis.cleaning.sources import LEAST_CHANNELS, find_eyes, find_muscle
from bci.analysis.methods.arrays import robust_size
from bci.analysis.methods.filters import zero_phase
from bci.analysis.options import Span
from bci.engine.stream_selection import electrode_columns
from bci.errors import InputError
from bci.printable import listing
from decoders.core.settings import Settings
from decoders.eeg.electrodes import are_named, places, template_info
from decoders.eeg.reference import Cap, check_names, derive
from decoders.eeg.trials import too_noisy
from drivers.core.recording import Stream

_RATE, _HIGH_PASS = 250.0, 0.5  # Hz
_MOST_PEAK, _MOST_SIGMAS, _MARGIN = 125.0, 8.0, 0.5  # Ning's µV; robust standard deviations; seconds
_LEAST_TO_INTERPOLATE = 8
_NEAR_THE_EYES = ("FP1", "FP2", "FPZ", "AF7", "AF8", "AFZ")
_ACROSS_THE_EYES = (("AF7", "AF8"), ("F7", "F8"), ("FP1", "FP2"))


def _read(stream: Stream, columns: Sequence[int], start: float, end: float) -> tuple[Series, list[np.ndarray | None]]:
    """High-passed, and at no more than twice ``_RATE``. Also where each channel lacks signal; None for a dead one."""
    grid, rows, lacking = Grid(stream, start, end, stream.info.sfreq), [], []
    step = max(int(grid.sfreq / _RATE), 1)
    for at in columns:
        own = mend(values := grid.column(at, between=False), max(round(grid.sfreq / 2), 8), grid.holes)
        lacking.append(None if own is None else widened(own, step)[::step])
        values = np.zeros(len(values)) if own is None else values - values.mean()
        values = signal.resample_poly(values, 1, step, padtype="line") if step > 1 else values
        rows.append(zero_phase(values, grid.sfreq / step, _HIGH_PASS))
    names = [stream.info.channels[at].name.rstrip(".") for at in columns]
    return Series(np.array(rows), grid.sfreq / step, names, grid.holes[::step].copy()), lacking


def _notch(eeg: Series, removed: Removed) -> None:
    freqs, power = signal.welch(eeg.values[:, : round(120 * eeg.sfreq)], eeg.sfreq, nperseg=round(2 * eeg.sfreq))
    for mains in (50, 60):
        at, near = (power[:, np.abs(freqs - mains) < width].mean(axis=0) for width in (0.3, 4))
        if eeg.sfreq > 2.05 * mains and at.max() > 5 * np.median(near):
            for row in eeg.values:
                row[:] = signal.filtfilt(*signal.iirnotch(mains, 50, eeg.sfreq), row)
            removed.steps.append(f"Mains at {mains} Hz is notched out.")


def _eye_signals(eeg: Series, cap: Cap, works: np.ndarray) -> np.ndarray:
    working = np.flatnonzero(works).tolist()
    by_name = {cap.names[at]: eeg.values[at] for at in working}
    rows = [eeg.values[at] for at in working if cap.types[at] == "eog" or cap.names[at] in _NEAR_THE_EYES]
    return np.array(rows + [by_name[a] - by_name[b] for a, b in _ACROSS_THE_EYES if {a, b} <= by_name.keys()])


def _subtract(eeg: Series, cap: Cap, works: np.ndarray, what: str, seed: int, removed: Removed) -> None:
    scalp = np.flatnonzero(works & (np.array(cap.types) == "eeg"))
    eyes, values = _eye_signals(eeg, cap, works), eeg.values[scalp]
    if len(scalp) < LEAST_CHANNELS or (what == "eyes" and not len(eyes)):
        reason = "too few channels" if len(scalp) < LEAST_CHANNELS else "no channel near them"
        removed.steps.append(f"No search for the {what}: {reason}.")
        return
    good = ~eeg.bad
    patterns, filters = (
        find_eyes(values, eyes, eeg.sfreq, good, seed) if what == "eyes" else find_muscle(values, eeg.sfreq, good)
    )
    eeg.values[scalp] -= patterns @ (filters @ values)
    removed.names = [eeg.names[at] for at in scalp]
    removed.patterns += [(what, pattern) for pattern in patterns.T]
    removed.steps.append(f"Components of the {what} taken out: {len(filters)}.")


def interpolation(names: Sequence[str], is_bad: np.ndarray) -> np.ndarray:
    """(n_bad, n_channels), by MNE's spherical splines on a template head."""
    import mne

    info = template_info(names)
    info["bads"] = [name for name, bad in zip(names, is_bad, strict=True) if bad]
    unit = mne.EvokedArray(np.diag(1.0 * ~is_bad), info, verbose="error")
    return np.asarray(unit.interpolate_bads(origin=(0, 0, 0), verbose="error").data[is_bad])


def _interpolate(eeg: Series, cap: Cap, works: np.ndarray, removed: Removed) -> np.ndarray:
    """Gives which channels hold signal afterwards."""
    placed = np.flatnonzero(are_named(cap.names) & np.isin(cap.names, [*places()]) & (np.array(cap.types) == "eeg"))
    is_bad, works = ~works[placed], works.copy()
    if is_bad.any() and (~is_bad).sum() >= max(_LEAST_TO_INTERPOLATE, 2 * is_bad.sum()):
        eeg.values[placed[is_bad]] = interpolation(cap.only(placed).names, is_bad) @ eeg.values[placed]
        works[placed] = True
        removed.steps.append(f"Interpolated: {listing([eeg.names[at] for at in placed[is_bad]], 20)}.")
    return works


def clean_eeg(
    stream: Stream, span: Span, steps: Collection[str], settings: Settings, seed: int
) -> tuple[Series, Removed]:
    """``settings`` gives the reference and the channels."""
    columns, removed = electrode_columns(stream.info), Removed("eeg", [])
    cap = Cap(list(columns), [stream.info.channels[at].type for at in columns.values()])
    is_scalp = np.array(cap.types) == "eeg"
    check_names(cap, settings)
    eeg, lacking = _read(stream, list(columns.values()), *span)
    works = np.array([own is not None for own in lacking], bool)
    if not (works & is_scalp).any():
        raise InputError(
            "No EEG channel is usable: each is flat or non-finite for over a quarter of the time. Check the recording."
        )
    removed.sizes.append(by_second(eeg.values[works & is_scalp], eeg.sfreq))
    _notch(eeg, removed)
    sizes = np.array([robust_size(row) for row in eeg.values])
    is_noisy = is_scalp & too_noisy(sizes, works & is_scalp) & ("channels" in steps)
    for reason, failing in (("Flat or non-finite", ~works & is_scalp), ("Noisy", is_noisy)):
        removed.steps += [f"{reason}: {listing(np.array(eeg.names)[failing].tolist(), 20)}."] * bool(failing.any())
    works &= ~is_noisy
    gaps = np.array([lacking[at] for at in np.flatnonzero(works & is_scalp)])
    eeg.bad |= widened(gaps.max(axis=0), _MARGIN * eeg.sfreq)
    for what in ("eyes", "muscle"):
        if what in steps and (~eeg.bad).sum() > 10 * eeg.sfreq:
            _subtract(eeg, cap, works, what, seed, removed)
    removed.sizes.append(by_second(eeg.values[works & is_scalp], eeg.sfreq))
    works = _interpolate(eeg, cap, works, removed) if "channels" in steps else works

    matrix, names = derive(cap.only(np.flatnonzero(works)), settings, None)
    spelt = dict(zip(cap.names, eeg.names, strict=True))
    eeg.values, eeg.names = matrix @ eeg.values[works], [spelt.get(name, name) for name in names]
    if not np.ptp(eeg.values, axis=1).all():
        raise InputError(
            "An EEG channel is flat once it is referenced. Look for bridged electrodes, or change --reference."
        )
    for row in eeg.values if "segments" in steps else ():
        eeg.bad |= widened(np.abs(row) > max(_MOST_PEAK, _MOST_SIGMAS * robust_size(row)), _MARGIN * eeg.sfreq)
    return eeg, removed

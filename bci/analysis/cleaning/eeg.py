"""From an EEG stream to clean, referenced channels."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import signal

from bci.analysis.cleaning.eeg_artefacts import MIN_CHANNELS, find_eyes, find_muscle
from bci.analysis.cleaning.series import CleaningRecord, Grid, TimeSeries, dilated, fill_missing, rms_by_second
from bci.analysis.methods.arrays import robust_std
from bci.analysis.methods.filters import zero_phase
from bci.analysis.options import Span
from bci.engine.stream_selection import electrode_columns
from bci.errors import InputError
from bci.printable import listing
from bci.spelling import option
from decoders.core.settings import Settings
from decoders.eeg.electrodes import are_named, template_info, template_positions
from decoders.eeg.reference import Cap, check_names, derive
from decoders.eeg.trials import too_noisy
from drivers.core.recording import Stream

_RATE = 250.0  # Hz. Faster EEG is decimated by a whole factor, to between this and twice this
_HIGH_PASS = 0.5  # Hz
# A sample is an artefact if it is beyond both of these.
_MAX_MICROVOLTS = 125.0  # as in Ning (2023)
_MAX_ROBUST_STDS = 8.0
_MARGIN = 0.5  # seconds that are excluded to either side of an artefact or a gap
_MIN_SECONDS_TO_SEPARATE = 10  # of clean EEG, for finding eyes and muscles
_MIN_CHANNELS_TO_INTERPOLATE = 8
_NEAR_THE_EYES = ("FP1", "FP2", "FPZ", "AF7", "AF8", "AFZ")
_ACROSS_THE_EYES = (("AF7", "AF8"), ("F7", "F8"), ("FP1", "FP2"))


def _read(stream: Stream, columns: Sequence[int], span: Span) -> tuple[TimeSeries, list[np.ndarray | None]]:
    """The decimated and high-passed channels, and each one's mask of missing samples: None for a dead channel."""
    grid = Grid(stream, *span)
    factor = max(int(grid.sfreq / _RATE), 1)
    sfreq = grid.sfreq / factor
    n_flat = max(round(grid.sfreq / 2), 8)
    channels = []
    missing_by_channel = []
    for column in columns:
        values = grid.channel(column, interpolate=False)
        missing = fill_missing(values, n_flat, grid.gaps)
        if missing is None:
            values = np.zeros(len(values))
        else:
            values = values - values.mean()
            missing = dilated(missing, factor)[::factor]
        if factor > 1:
            values = signal.resample_poly(values, 1, factor, padtype="line")
        channels.append(zero_phase(values, sfreq, _HIGH_PASS))
        missing_by_channel.append(missing)
    names = [stream.info.channels[column].name.rstrip(".") for column in columns]
    return TimeSeries(np.array(channels), sfreq, names, grid.gaps[::factor].copy()), missing_by_channel


def _is_scalp(cap: Cap) -> np.ndarray:
    return np.asarray(np.array(cap.types) == "eeg")


def _notch_mains(eeg: TimeSeries, record: CleaningRecord) -> None:
    """Notch out 50 or 60 Hz, in place, if it stands out in the spectrum of the first two minutes."""
    freqs, power = signal.welch(eeg.values[:, : round(120 * eeg.sfreq)], eeg.sfreq, nperseg=round(2 * eeg.sfreq))
    for mains in (50, 60):
        at_mains = power[:, np.abs(freqs - mains) < 0.3].mean(axis=0)
        around_mains = power[:, np.abs(freqs - mains) < 4].mean(axis=0)
        if eeg.sfreq > 2.05 * mains and at_mains.max() > 5 * np.median(around_mains):
            numerator, denominator = signal.iirnotch(mains, 50, eeg.sfreq)
            for channel in eeg.values:
                channel[:] = signal.filtfilt(numerator, denominator, channel)
            record.steps.append(f"Mains at {mains} Hz is notched out.")


def _eog_signals(eeg: TimeSeries, cap: Cap, working: np.ndarray) -> np.ndarray:
    """What shows eye movements (n_signals, n_times): EOG, frontal channels, and differences across the eyes."""
    signals = []
    by_name = {}
    for index in np.flatnonzero(working).tolist():
        by_name[cap.names[index]] = eeg.values[index]
        if cap.types[index] == "eog" or cap.names[index] in _NEAR_THE_EYES:
            signals.append(eeg.values[index])
    for left, right in _ACROSS_THE_EYES:
        if left in by_name and right in by_name:
            signals.append(by_name[left] - by_name[right])
    return np.array(signals)


def _remove_components(
    eeg: TimeSeries, cap: Cap, working: np.ndarray, artefact: str, seed: int, record: CleaningRecord
) -> None:
    """Subtract, in place, the components of the ``artefact`` "eyes" or "muscle" from the working scalp channels."""
    scalp = np.flatnonzero(working & _is_scalp(cap))
    if len(scalp) < MIN_CHANNELS:
        record.steps.append(f"No search for the {artefact}: too few channels.")
        return
    values = eeg.values[scalp]
    if artefact == "eyes":
        eog = _eog_signals(eeg, cap, working)
        if not len(eog):
            record.steps.append("No search for the eyes: no channel near them.")
            return
        patterns, filters = find_eyes(values, eog, eeg.sfreq, ~eeg.bad, seed)
    else:
        patterns, filters = find_muscle(values, eeg.sfreq, ~eeg.bad)
    eeg.values[scalp] -= patterns @ (filters @ values)
    record.pattern_channels = [eeg.names[index] for index in scalp]
    record.patterns += [(artefact, pattern) for pattern in patterns.T]
    record.steps.append(f"Components of the {artefact} taken out: {len(filters)}.")


def _interpolation_matrix(names: Sequence[str], is_bad: np.ndarray) -> np.ndarray:
    """The weights (n_bad, n_channels) of MNE's spherical splines on a template head."""
    import mne

    info = template_info(names)
    info["bads"] = [name for name, bad in zip(names, is_bad, strict=True) if bad]
    identity = mne.EvokedArray(np.diag((~is_bad).astype(float)), info, verbose="error")
    return np.asarray(identity.interpolate_bads(origin=(0, 0, 0), verbose="error").data[is_bad])


def _interpolate(eeg: TimeSeries, cap: Cap, working: np.ndarray, record: CleaningRecord) -> np.ndarray:
    """Interpolate bad channels in place, if enough good ones have known positions. Gives which work afterwards."""
    placed = np.flatnonzero(are_named(cap.names) & np.isin(cap.names, list(template_positions())) & _is_scalp(cap))
    is_bad = ~working[placed]
    if not is_bad.any() or (~is_bad).sum() < max(_MIN_CHANNELS_TO_INTERPOLATE, 2 * is_bad.sum()):
        return working
    eeg.values[placed[is_bad]] = _interpolation_matrix(cap.only(placed).names, is_bad) @ eeg.values[placed]
    record.steps.append(f"Interpolated: {listing([eeg.names[index] for index in placed[is_bad]], 20)}.")
    working = working.copy()
    working[placed] = True
    return working


def _rereference(eeg: TimeSeries, cap: Cap, working: np.ndarray, settings: Settings) -> None:
    """Replace the channels, in place, by the chosen derivations of those that work."""
    matrix, derived_names = derive(cap.only(np.flatnonzero(working)), settings, None)
    as_in_the_file = dict(zip(cap.names, eeg.names, strict=True))
    eeg.values = matrix @ eeg.values[working]
    eeg.names = [as_in_the_file.get(name, name) for name in derived_names]
    if not np.ptp(eeg.values, axis=1).all():
        raise InputError(
            "An EEG channel is flat once it is referenced. Look for bridged electrodes, or change "
            f"{option('reference')}."
        )


def _exclude_large_artefacts(eeg: TimeSeries) -> None:
    for channel in eeg.values:
        threshold = max(_MAX_MICROVOLTS, _MAX_ROBUST_STDS * robust_std(channel))
        eeg.bad |= dilated(np.abs(channel) > threshold, _MARGIN * eeg.sfreq)


def _record_channels(reason: str, failing: np.ndarray, eeg: TimeSeries, record: CleaningRecord) -> None:
    if failing.any():
        record.steps.append(f"{reason}: {listing([eeg.names[index] for index in np.flatnonzero(failing)], 20)}.")


def clean_eeg(
    stream: Stream, span: Span, steps: Collection[str], settings: Settings, seed: int
) -> tuple[TimeSeries, CleaningRecord]:
    """Clean the EEG between the timestamps ``span``, and give it as (n_channels, n_times) in µV.

    ``steps`` may hold "channels", "segments", "eyes" and "muscle". ``settings`` gives the reference and the channels.
    """
    columns = electrode_columns(stream.info)
    cap = Cap(list(columns), [stream.info.channels[column].type for column in columns.values()])
    check_names(cap, settings)
    is_scalp = _is_scalp(cap)
    eeg, missing = _read(stream, list(columns.values()), span)
    working = np.array([mask is not None for mask in missing], bool)
    if not (working & is_scalp).any():
        raise InputError(
            "No EEG channel is usable: each is flat or non-finite for over a quarter of the time. Check the recording."
        )
    record = CleaningRecord("eeg")
    record.rms.append(rms_by_second(eeg.values[working & is_scalp], eeg.sfreq))
    _notch_mains(eeg, record)

    _record_channels("Flat or non-finite", ~working & is_scalp, eeg, record)
    if "channels" in steps:
        stds = np.array([robust_std(channel) for channel in eeg.values])
        is_noisy = is_scalp & too_noisy(stds, working & is_scalp)
        _record_channels("Noisy", is_noisy, eeg, record)
        working &= ~is_noisy
    missing_in_use = np.array([missing[index] for index in np.flatnonzero(working & is_scalp)])
    eeg.bad |= dilated(missing_in_use.max(axis=0), _MARGIN * eeg.sfreq)

    for artefact in ("eyes", "muscle"):
        if artefact in steps and (~eeg.bad).sum() > _MIN_SECONDS_TO_SEPARATE * eeg.sfreq:
            _remove_components(eeg, cap, working, artefact, seed, record)
    record.rms.append(rms_by_second(eeg.values[working & is_scalp], eeg.sfreq))

    if "channels" in steps:
        working = _interpolate(eeg, cap, working, record)
    _rereference(eeg, cap, working, settings)
    if "segments" in steps:
        _exclude_large_artefacts(eeg)
    return eeg, record

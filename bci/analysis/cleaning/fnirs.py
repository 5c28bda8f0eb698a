"""From an fNIRS stream to clean haemoglobin."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from bci.analysis.cleaning.motion import find_motion, targeted_pca, wavelet_correction
from bci.analysis.cleaning.series import (
    CleaningRecord,
    Grid,
    TimeSeries,
    dilated,
    fill_missing,
    resampled_mask,
    rms_by_second,
    true_spans,
)
from bci.analysis.methods.filters import resampled, zero_phase
from bci.analysis.options import Span
from bci.errors import InputError
from bci.printable import listing
from bci.sensors.probe import pair_of, probe_of
from decoders.fnirs.probe import Pair, pair_unmixing
from decoders.fnirs.trials import LEAST_SNR, is_poorly_coupled, is_widespread
from decoders.quality import pulse_products
from drivers.core.recording import Stream
from drivers.core.stream import OPTICAL_TYPES, Channel, StreamInfo

_RATE = 10.0  # Hz, to which much faster streams are resampled
_FLAT_SECONDS = 2.0  # a channel that does not change for this long is frozen
_MARGIN = 1.0  # seconds that are excluded to either side of missing samples or motion
# A jolt of the head moves many pairs. One loose optode should not cost the others' data.
_MAX_MOVING_SHARE = 0.1


class _PairSignal(NamedTuple):
    """One source-detector pair on the grid."""

    values: np.ndarray  # (n_inputs, n_times): optical densities or haemoglobin, around their mean
    missing: np.ndarray  # (n_times,) where any input has been interpolated
    snr: float  # the intensity's mean over its standard deviation, at the worst wavelength


def _probe(info: StreamInfo) -> tuple[list[Pair], list[list[Channel]]]:
    """The pairs, and the channels of each. Unlike a decoder, an analysis can do with HbO alone."""
    optical_types = {channel.type for channel in info.channels if channel.type in OPTICAL_TYPES}
    if optical_types != {"hbo"}:
        return probe_of(info)
    groups = [[channel] for channel in info.channels if channel.type == "hbo"]
    return [pair_of(group) for group in groups], groups


def _read_pair(grid: Grid, columns: list[int], is_intensity: bool) -> _PairSignal | None:
    """One pair's signal, or None if any of its channels is dead."""
    values = np.array([grid.channel(column, interpolate=True) for column in columns])
    if is_intensity:
        values[values <= 0] = np.nan
    n_flat = max(round(_FLAT_SECONDS * grid.sfreq), 5)
    masks = [fill_missing(channel, n_flat, grid.gaps) for channel in values]
    if any(mask is None for mask in masks):
        return None
    missing = np.any(np.array(masks), axis=0)
    mean = values.mean(axis=1, keepdims=True)
    if not is_intensity:
        return _PairSignal(values - mean, missing, np.inf)
    snr = float((mean[:, 0] / values.std(axis=1)).min())
    return _PairSignal(-np.log(values / mean), missing, snr)


def _read_pairs(info: StreamInfo, grid: Grid, record: CleaningRecord) -> dict[Pair, _PairSignal]:
    """The signals of the pairs that are not dead."""
    pairs, groups = _probe(info)
    is_intensity = groups[0][0].type == "intensity"
    signals = {}
    dead = []
    for pair, channels in zip(pairs, groups, strict=True):
        signal = _read_pair(grid, [info.channels.index(channel) for channel in channels], is_intensity)
        if signal is None:
            dead.append(pair.name)
        else:
            signals[pair] = signal
    if dead:
        record.steps.append(f"Dark, frozen or non-finite: {listing(dead, 20)}.")
    if all(pair.short for pair in signals):
        raise InputError("No fNIRS pair of 15 mm or more is usable. Check the recording and its distances.")
    return signals


def _prune(pairs: list[Pair], values: np.ndarray, snrs: np.ndarray, sfreq: float, record: CleaningRecord) -> np.ndarray:
    """Which pairs are kept, by the rules of training. ``values`` is (n_pairs, n_inputs, n_times)."""
    kept = np.ones(len(pairs), bool)
    is_short = np.array([pair.short for pair in pairs])
    pulse = pulse_products(values.transpose(2, 0, 1), sfreq) if pairs[0].wavelengths else np.zeros((3, len(pairs)))
    for reason, failing in (
        ("Too little light", snrs < LEAST_SNR),
        ("Poor coupling to the scalp", is_poorly_coupled(pulse)),
    ):
        if is_widespread(failing, kept, is_short):
            record.steps.append(f"{reason} in most pairs, so none is left out for that.")
        elif (failing & kept).any():
            names = [pairs[index].name for index in np.flatnonzero(failing & kept)]
            record.steps.append(f"{reason}: {listing(names, 20)}.")
            kept &= ~failing
    return kept


def _correct_motion(values: np.ndarray, sfreq: float, steps: Collection[str], record: CleaningRecord) -> np.ndarray:
    """Apply the motion corrections among ``steps`` to (n_channels, n_times)."""
    if "tpca" in steps:
        values, moving = targeted_pca(values, sfreq)
        n_jolts = len(true_spans(moving))
        record.steps.append(f"Jolts corrected by targeted PCA: {n_jolts}, {moving.sum() / sfreq:.0f} s.")
    if "wavelet" in steps:
        corrected = wavelet_correction(values, sfreq)
        share = np.median((values - corrected).var(axis=1) / values.var(axis=1))
        record.steps.append(f"Wavelet correction took out {share:.1%} of the median channel's variance.")
        values = corrected
    return values


def _haemoglobin(values: np.ndarray, pairs: list[Pair], path_length_factors: Mapping[float, float]) -> np.ndarray:
    """Convert (n_pairs, n_inputs, n_times) to (n_chromophores, n_pairs, n_times) in µM."""
    unmixing = np.array([pair_unmixing(pair, path_length_factors) for pair in pairs])
    if values.shape[1] == 1:  # HbO alone
        unmixing = unmixing[:, :1, :1]
    return np.asarray(np.einsum("pcw,pwt->cpt", unmixing, values))


def _hbo_rms(hb: np.ndarray, pairs: list[Pair], sfreq: float) -> np.ndarray:
    """The size of the long pairs' HbO in each second, without its drift."""
    is_long = [not pair.short for pair in pairs]
    return rms_by_second(zero_phase(hb[0, is_long], sfreq, 0.05), sfreq)


def clean_fnirs(
    stream: Stream, span: Span, steps: Collection[str], path_length_factors: Mapping[float, float]
) -> tuple[TimeSeries, list[Pair], CleaningRecord]:
    """Clean the fNIRS between the timestamps ``span``, and give its haemoglobin and its pairs, short ones included.

    HbO and any HbR are (n_chromophores, n_pairs, n_times), in µM and unfiltered. ``steps`` may hold "channels",
    "segments", "tpca" and "wavelet".
    """
    record = CleaningRecord("fnirs")
    grid = Grid(stream, *span)
    signals = _read_pairs(stream.info, grid, record)
    pairs = list(signals)
    values = np.array([signal.values for signal in signals.values()])
    sfreq = grid.sfreq
    if sfreq > 1.6 * _RATE:
        sfreq = _RATE
        values = resampled(values, grid.sfreq, sfreq)

    kept = np.ones(len(pairs), bool)
    if "channels" in steps:
        kept = _prune(pairs, values, np.array([signal.snr for signal in signals.values()]), sfreq, record)
    pairs = [pair for pair, is_kept in zip(pairs, kept, strict=True) if is_kept]
    values = values[kept]
    n_times = values.shape[2]

    corrected = _correct_motion(values.reshape(-1, n_times), sfreq, steps, record)
    hb = _haemoglobin(corrected.reshape(values.shape), pairs, path_length_factors)
    record.rms.append(_hbo_rms(_haemoglobin(values, pairs, path_length_factors), pairs, sfreq))
    record.rms.append(_hbo_rms(hb, pairs, sfreq))

    missing = np.array([signals[pair].missing for pair in pairs]).max(axis=0)  # still at the stream's rate
    bad = resampled_mask(missing, grid.sfreq, sfreq, n_times, _MARGIN)
    if "segments" in steps:
        bad |= dilated(find_motion(corrected, sfreq).mean(axis=0) > _MAX_MOVING_SHARE, _MARGIN * sfreq)
    return TimeSeries(hb, sfreq, [pair.name for pair in pairs], bad), pairs, record

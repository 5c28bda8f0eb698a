"""From an fNIRS stream to clean haemoglobin."""

from collections.abc import Collection, Mapping

import numpy as np

from bci.analysis.cleaning.motion import find_motion, targeted_pca, wavelet
from bci.analysis.cleaning.series import Grid, Removed, Series, by_second, mend, spans_of, widened
from bci.analysis.methods.filters import resampled, zero_phase
from bci.analysis.options import Span
from bci.errors import InputError
from bci.printable import listing
from bci.sensors.probe import pair_of, probe_of
from decoders.fnirs.probe import Pair, pair_unmixing
from decoders.fnirs.trials import LEAST_SNR, is_loose, is_widespread
from decoders.quality import pulse_products
from drivers.core.recording import Stream
from drivers.core.stream import OPTICAL_TYPES, Channel, StreamInfo

_RATE = 10.0  # Hz, to which faster streams are brought down
_FLAT_SECONDS = 2.0


def _read(grid: Grid, columns: list[int], is_raw: bool) -> tuple[np.ndarray, np.ndarray, float] | None:
    """A pair's densities or haemoglobin, where it lacks them, and its light's signal-to-noise ratio."""
    values = np.array([grid.column(at, between=True) for at in columns])
    values[(values <= 0) & is_raw] = np.nan
    lacking = [mend(row, max(round(_FLAT_SECONDS * grid.sfreq), 5), grid.holes) for row in values]
    if any(own is None for own in lacking):
        return None
    mean = values.mean(axis=1, keepdims=True)
    snr = float((mean[:, 0] / values.std(axis=1)).min()) if is_raw else np.inf
    return -np.log(values / mean) if is_raw else values - mean, np.any(np.array(lacking), axis=0), snr


def _prune(pairs: list[Pair], values: np.ndarray, snrs: np.ndarray, sfreq: float, removed: Removed) -> np.ndarray:
    """Which pairs are kept, by the rules of training. ``values`` is (n_pairs, n_inputs, n_times)."""
    kept, is_short = np.ones(len(pairs), bool), np.array([pair.short for pair in pairs])
    pulse = pulse_products(values.transpose(2, 0, 1), sfreq) if pairs[0].wavelengths else np.zeros((3, len(pairs)))
    for reason, failing in (("Too little light", snrs < LEAST_SNR), ("Poor coupling to the scalp", is_loose(pulse))):
        if is_widespread(failing, kept, is_short):
            removed.steps.append(f"{reason} in most pairs, so none is left out for that.")
        elif (failing & kept).any():
            removed.steps.append(f"{reason}: {listing([pairs[at].name for at in np.flatnonzero(failing & kept)], 20)}.")
            kept &= ~failing
    return kept


def _without_motion(values: np.ndarray, sfreq: float, steps: Collection[str], removed: Removed) -> np.ndarray:
    if "tpca" in steps:
        values, moving = targeted_pca(values, sfreq)
        removed.steps.append(f"Jolts corrected by targeted PCA: {len(spans_of(moving))}, {moving.sum() / sfreq:.0f} s.")
    if "wavelet" in steps:
        values = wavelet(before := values, sfreq)
        share = np.median((before - values).var(axis=1) / before.var(axis=1))
        removed.steps.append(f"Wavelet correction took out {share:.1%} of the median channel's variance.")
    return values


def _probe(info: StreamInfo) -> tuple[list[Pair], list[list[Channel]]]:
    """Unlike a decoder, an analysis can do with HbO alone."""
    if {channel.type for channel in info.channels} & {*OPTICAL_TYPES} != {"hbo"}:
        return probe_of(info)
    groups = [[channel] for channel in info.channels if channel.type == "hbo"]
    return [*map(pair_of, groups)], groups


def clean_light(
    stream: Stream, span: Span, steps: Collection[str], factors: Mapping[float, float]
) -> tuple[Series, list[Pair], Removed]:
    """HbO and any HbR (n_chromophores, n_pairs, n_times) in µM and unfiltered, with the short pairs among them."""
    (pairs, groups), removed = _probe(stream.info), Removed("fnirs", [])
    grid, is_raw = Grid(stream, *span, stream.info.sfreq), groups[0][0].type == "intensity"
    read = {p: _read(grid, [*map(stream.info.channels.index, g)], is_raw) for p, g in zip(pairs, groups, strict=True)}
    if dead := [pair.name for pair, own in read.items() if own is None]:
        removed.steps.append(f"Dark, frozen or non-finite: {listing(dead, 20)}.")
    pairs, sfreq = [pair for pair, own in read.items() if own], _RATE if grid.sfreq > 1.6 * _RATE else grid.sfreq
    if all(pair.short for pair in pairs):
        raise InputError("No fNIRS pair of 15 mm or more is usable. Check the recording and its distances.")
    values, lacking, snrs = map(np.array, zip(*filter(None, read.values()), strict=True))
    values = resampled(values, grid.sfreq, sfreq) if sfreq < grid.sfreq else values
    kept = _prune(pairs, values, snrs, sfreq, removed) if "channels" in steps else np.ones(len(pairs), bool)
    pairs, values = [pair for pair, own in zip(pairs, kept, strict=True) if own], values[kept]
    unmix, is_long = np.array([pair_unmixing(pair, factors) for pair in pairs]), [not pair.short for pair in pairs]

    unmix = unmix[:, :1, :1] if values.shape[1] == 1 else unmix
    clean = _without_motion(values.reshape(-1, values.shape[2]), sfreq, steps, removed)
    before, blood = (np.einsum("pcw,pwt->cpt", unmix, own.reshape(values.shape)) for own in (values, clean))
    removed.sizes += [by_second(zero_phase(own[0, is_long], sfreq, 0.05), sfreq) for own in (before, blood)]
    bad = ~Series(values, grid.sfreq, [], lacking[kept].any(axis=0)).good_at(sfreq, values.shape[2], 1.0)
    if "segments" in steps:  # a jolt of the head moves many pairs; one loose optode should not cost the others' data
        bad |= widened(find_motion(clean, sfreq).mean(axis=0) > 0.1, sfreq)
    return Series(blood, sfreq, [pair.name for pair in pairs], bad), pairs, removed

"""The analyses as other libraries, or a plain loop, work them out."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.signal import butter, hilbert, sosfiltfilt

import bci
from bci.analysis.methods import pac
from bci.sensors.probe import probe_of
from decoders.fnirs.probe import pair_unmixing
from drivers.files import read_recording


def by_tensorpac(phases: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Tort's index (n_pairs, n_series), of (n_pairs, n_times) and (n_series, n_times)."""
    from tensorpac.methods import modulation_index

    # One phase at a time: of several, it pools the counts of the bins.
    return np.array([modulation_index(phase[None, None], amplitudes[:, None], pac.N_BINS).ravel() for phase in phases])


def plain_loop(eeg: np.ndarray, hbo: np.ndarray, sfreq: float, n_surrogates: int) -> np.ndarray:
    """The study's steps in SciPy and NumPy, at the EEG's rate: (1 + n_surrogates, n_channels, n_pairs, n_bands)."""

    def analytic(values: np.ndarray, band: Any, order: int) -> np.ndarray:
        return np.asarray(hilbert(sosfiltfilt(butter(order, band, "bandpass", fs=sfreq, output="sos"), values)))

    bins = ((np.angle(analytic(hbo, pac.PHASE_BAND, 3)) + np.pi) / (2 * np.pi) * 18).astype(int) % 18
    counts = [np.bincount(pair_bins) for pair_bins in bins]
    bands = pac.amplitude_bands(sfreq, None)
    shifts = np.r_[0, np.random.default_rng(0).integers(len(eeg.T) // 10, len(eeg.T) * 9 // 10, n_surrogates)]
    indices = np.empty((len(shifts), len(eeg), len(hbo), len(bands)))
    for channel, band in np.ndindex(len(eeg), len(bands)):
        amplitude = np.abs(analytic(eeg[channel], bands[band], 5))
        for surrogate, shift in enumerate(shifts):
            moved = np.roll(amplitude, shift)
            for pair, pair_bins in enumerate(bins):
                shares = np.bincount(pair_bins, moved) / counts[pair]
                shares /= shares.sum()
                indices[surrogate, channel, pair, band] = 1 + shares @ np.log(shares) / np.log(18)
    return indices


def against_mne_nirs(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Our effects of HbO and those of MNE-NIRS, in µM: least squares, the SPM response, cosines to 0.01 Hz."""
    from mne_nirs.experimental_design import make_first_level_design_matrix
    from mne_nirs.statistics import run_glm

    fnirs, *_, cues = read_recording(path).streams
    long = [(pair, group) for pair, group in zip(*probe_of(fnirs.info), strict=True) if not pair.short]
    hb = []
    for pair, channels in long:
        densities = -np.log(fnirs.samples[:, [fnirs.info.channels.index(channel) for channel in channels]])
        hb.append(pair_unmixing(pair, {}) @ densities.T)
    names = [f"{pair.name} {kind}" for pair, _ in long for kind in ("hbo", "hbr")]
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(
            1e-6 * np.vstack(hb), mne.create_info(names, fnirs.info.sfreq, ["hbo", "hbr"] * len(long))
        )
        raw.set_annotations(mne.Annotations(cues.timestamps - fnirs.timestamps[0], 5, "tap"))
        design = make_first_level_design_matrix(raw, stim_dur=5, hrf_model="spm", drift_model="cosine", high_pass=0.01)
        theirs = 1e6 * np.array(run_glm(raw, design, noise_model="ols").theta())[::2, 0, 0]
    rows = bci.analyze("glm", path, fit="ols", noise="white", scalp="none", clean="none")["pairs"]
    return np.array([row["effect"] for row in rows if row["chromophore"] == "HbO"]), theirs

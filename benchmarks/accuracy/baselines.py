"""The usual pipelines, on the trials, windows and folds that ``bci evaluate`` uses."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline

from bci.evaluation.cross_validation import make_splits
from bci.sensors.probe import probe_of
from bci.training.dataset import Dataset
from benchmarks.common import CLASSES
from decoders.core.settings import Settings
from decoders.fnirs.probe import nearest_shorts, pair_unmixing
from drivers.core.recording import Stream
from drivers.files import read_recording

Scores = dict[str, Mapping[str, Any]]  # accuracy and AUC, by method


def _cross_validate(estimator: Any, features: np.ndarray, dataset: Dataset) -> dict[str, Any]:
    labels = dataset.trials.labels
    margins = cross_val_predict(estimator, features, labels, cv=make_splits(dataset), method="decision_function")
    return {"accuracy": np.mean((margins > 0) == labels), "auc": roc_auc_score(labels, margins)}


def eeg_baselines(files: Sequence[Path]) -> Scores:
    """Score pyRiemann's pipelines on one person's runs.

    All use a causal 8-32 Hz Butterworth filter, 0.5 to 3.5 s after the cue, and OAS covariances.
    """
    dataset = Dataset([read_recording(file) for file in files], CLASSES, Settings())
    streams = dataset.streams["eeg"]
    sfreq = streams[0].info.sfreq
    sos = butter(4, (8, 32), "bandpass", fs=sfreq, output="sos")
    filtered = [sosfilt(sos, stream.samples - stream.samples[0], axis=0) for stream in streams]
    starts = np.round((dataset.trials.onsets + 0.5) * sfreq).astype(int)
    n_samples = round(3 * sfreq)
    trials = zip(dataset.trials.runs, starts, strict=True)
    epochs = np.array([filtered[run][start : start + n_samples].T for run, start in trials])
    csp = make_pipeline(Covariances("oas"), CSP(6), LinearDiscriminantAnalysis())
    tangent = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    central = epochs[:, :21]  # the rows FC, C and CP come first in these files
    return {
        "pyRiemann: CSP + LDA": _cross_validate(csp, epochs, dataset),
        "pyRiemann: tangent space": _cross_validate(tangent, epochs, dataset),
        "pyRiemann: tangent space, FC, C and CP": _cross_validate(tangent, central, dataset),
    }


def _haemoglobin(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Band-passed HbO and HbR (n_samples, 2, n_long_pairs): as they are, and less the nearest short pair's share."""
    pairs, channels_by_pair = probe_of(stream.info)
    columns = [[stream.info.channels.index(channel) for channel in channels] for channels in channels_by_pair]
    intensity = stream.samples[:, columns]  # (n_samples, n_pairs, n_wavelengths)
    optical_density = -np.log(intensity / intensity[0])
    hb = np.einsum("pcw,tpw->tcp", [pair_unmixing(pair, {}) for pair in pairs], optical_density)
    hb = sosfilt(butter(2, (0.01, 0.2), "bandpass", fs=stream.info.sfreq, output="sos"), hb, axis=0)
    is_short = np.array([pair.short for pair in pairs])
    short_pairs = [pair for pair in pairs if pair.short]
    nearest = [nearest_shorts(pair, short_pairs)[0] for pair in pairs if not pair.short]
    long = hb[:, :, ~is_short]
    short = hb[:, :, is_short][:, :, nearest]
    return long, long - short * (long * short).sum(axis=0) / (short**2).sum(axis=0)


def fnirs_baselines(file: Path) -> Scores:
    """Score scikit-learn's shrinkage LDA on one run, from the mean HbO and HbR of 4 to 10 s less the 2 s before."""
    dataset = Dataset([read_recording(file)], "1=tap", Settings(), rest_after=18)
    (stream,) = dataset.streams["fnirs"]
    uncleaned, cleaned = _haemoglobin(stream)
    edges = np.searchsorted(stream.timestamps, dataset.trials.onsets[:, None] + np.array([-2, 0, 4, 10]))
    results: Scores = {}
    for name, hb in (("scikit-learn: LDA", uncleaned), ("  with short pairs, fitted on the whole run", cleaned)):
        features = []
        for baseline_start, onset, start, end in edges:
            features.append((hb[start:end].mean(axis=0) - hb[baseline_start:onset].mean(axis=0)).ravel())
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        results[name] = _cross_validate(lda, np.array(features), dataset)
    return results

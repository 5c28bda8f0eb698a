"""The usual pipelines, on the trials, windows and folds that ``bci evaluate`` uses."""

from collections.abc import Sequence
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
from drivers.files import read_recording

Scores = dict[str, dict[str, Any]]


def _scored(margins: np.ndarray, labels: np.ndarray) -> dict[str, Any]:
    return {"accuracy": np.mean((margins > 0) == labels), "auc": roc_auc_score(labels, margins)}


def eeg_rivals(files: Sequence[Path]) -> Scores:
    """A causal 8-32 Hz Butterworth filter, 0.5 to 3.5 s after the cue, and OAS covariances."""
    dataset = Dataset([read_recording(file) for file in files], CLASSES, Settings())
    trials, streams, sfreq = dataset.trials, dataset.streams["eeg"], dataset.streams["eeg"][0].info.sfreq
    sos = butter(4, (8, 32), "bandpass", fs=sfreq, output="sos")
    filtered = [sosfilt(sos, stream.samples - stream.samples[0], axis=0) for stream in streams]
    starts = np.round((trials.onsets + 0.5) * sfreq).astype(int)
    epochs = np.array(
        [filtered[run][at : at + round(3 * sfreq)].T for run, at in zip(trials.runs, starts, strict=True)]
    )
    tangent = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    pipelines = {
        "pyRiemann: CSP + LDA": (make_pipeline(Covariances("oas"), CSP(6), LinearDiscriminantAnalysis()), 64),
        "pyRiemann: tangent space": (tangent, 64),
        "pyRiemann: tangent space, FC, C and CP": (tangent, 21),  # they come first in these files
    }
    splits, labels = make_splits(dataset), trials.labels
    return {
        name: _scored(cross_val_predict(own, epochs[:, :count], labels, cv=splits, method="decision_function"), labels)
        for name, (own, count) in pipelines.items()
    }


def fnirs_rivals(file: Path) -> Scores:
    """Mean HbO and HbR from 4 to 10 s less the 2 s before, with scikit-learn's shrinkage LDA."""
    dataset = Dataset([read_recording(file)], "1=tap", Settings(), rest_after=18)
    (stream,), labels = dataset.streams["fnirs"], dataset.trials.labels
    pairs, groups = probe_of(stream.info)
    light = stream.samples[:, [[stream.info.channels.index(channel) for channel in group] for group in groups]]
    blood = np.einsum("pcw,tpw->tcp", [pair_unmixing(pair, {}) for pair in pairs], -np.log(light / light[0]))
    blood = sosfilt(butter(2, (0.01, 0.2), "bandpass", fs=stream.info.sfreq, output="sos"), blood, axis=0)
    is_short = np.array([pair.short for pair in pairs])
    nearest = [nearest_shorts(pair, [p for p in pairs if p.short])[0] for pair in pairs if not pair.short]
    long, short = blood[:, :, ~is_short], blood[:, :, is_short][:, :, nearest]
    cleaned, results = long - short * (long * short).sum(axis=0) / (short**2).sum(axis=0), {}
    for name, series in (("scikit-learn: LDA", long), ("  with short pairs, fitted on the whole run", cleaned)):
        edges = np.searchsorted(stream.timestamps, dataset.trials.onsets[:, None] + np.array([-2, 0, 4, 10]))
        features = [(series[c:d].mean(axis=0) - series[a:b].mean(axis=0)).ravel() for a, b, c, d in edges]
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        margins = cross_val_predict(lda, features, labels, cv=make_splits(dataset), method="decision_function")
        results[name] = _scored(margins, labels)
    return results

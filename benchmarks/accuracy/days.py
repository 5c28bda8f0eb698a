"""Left against right imagery from day to day, on BCI Competition IV 2b: three bipolar channels on five days.

Our copy holds epochs of 4 s. A day's epochs are put back to back as one recording, with a cue at each start.
"""

import tempfile
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import loadmat
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from bci.evaluation.cross_validation import run_folds, scores_of
from bci.training.dataset import Dataset
from bci.training.loading import settings_and_prior
from bci.training.prior import READY_MADE
from benchmarks.accuracy.baselines import Scores
from benchmarks.accuracy.showing import mean_scores, score_and_show
from benchmarks.common import DATA
from decoders import EegClassifier
from decoders.designs import EEG_DESIGNS, MU_AND_BETA, Bands
from decoders.eeg.riemann.fit import NARROW_BANDS
from decoders.model_file import model_bytes
from drivers.core.recording import Recording
from tests.support.builders import eeg_stream, marker_stream

FOLDER = DATA / "mi-bciiv2b"
SFREQ = 250.0
NAMES = ["C3", "Cz", "C4"]
N_TRIALS = 120  # a day
EARLIER = range(3)
LATER = (3, 4)
PEER_BANDS = {"mu and beta": MU_AND_BETA, "four bands": EEG_DESIGNS["csp"].bands, "our five bands": NARROW_BANDS}


class Day(NamedTuple):
    """One day of one person."""

    epochs: np.ndarray  # (n_trials, n_channels, n_times)
    labels: np.ndarray  # 0 for left, 1 for right


def _days_of(person: str) -> list[Day]:
    files = [loadmat(path) for path in sorted(FOLDER.glob(f"{person}*.mat"))]
    return [Day(file["data"].transpose(2, 1, 0), file["label"].ravel() - 1) for file in files]


def _recording(day: Day, number: int) -> Recording:
    samples = np.concatenate(day.epochs.transpose(0, 2, 1))
    onsets = np.arange(len(day.labels)) * day.epochs.shape[2] / SFREQ
    cues = np.array(["left", "right"])[day.labels].tolist()
    streams = [eeg_stream(samples, SFREQ, NAMES), marker_stream(cues, onsets)]
    return Recording(Path(f"day{number}"), streams, started=datetime(2008, 1, 1 + number, tzinfo=UTC))


def _log_band_power(epochs: np.ndarray, bands: Bands) -> np.ndarray:
    """The log power (n_trials, n_features) from 0.5 to 3.5 s, after causal Butterworth filters."""
    window = slice(round(0.5 * SFREQ), round(3.5 * SFREQ))
    filtered = [sosfilt(butter(4, band, "bandpass", fs=SFREQ, output="sos"), epochs) for band in bands]
    return np.hstack([np.log(signal[..., window].var(axis=2)) for signal in filtered])


def _on_epochs(days: Sequence[Day]) -> Scores:
    """The scores on the later days of classifiers of epochs, which are trained on the earlier ones."""
    epochs = np.concatenate([days[day].epochs for day in EARLIER])
    labels = np.concatenate([days[day].labels for day in EARLIER])
    margins = {}
    for name, bands in PEER_BANDS.items():
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(_log_band_power(epochs, bands), labels)
        margins[f"Log band power + LDA, {name}"] = [
            lda.decision_function(_log_band_power(days[day].epochs, bands)) for day in LATER
        ]
    ours = EegClassifier(SFREQ, ch_names=NAMES).fit(epochs, labels)
    margins["EegClassifier"] = [ours.decision_function(days[day].epochs) for day in LATER]
    scores: Scores = {}
    for name, by_day in margins.items():
        results = []
        for day, margin in zip(LATER, by_day, strict=True):
            truth = days[day].labels
            results.append({"accuracy": np.mean((margin > 0) == truth), "auc": roc_auc_score(truth, margin)})
        scores[name] = mean_scores(results)
    return scores


def _trials(day: int, start: int = 0, stop: int = N_TRIALS) -> np.ndarray:
    return day * N_TRIALS + np.arange(start, stop)


def _dataset(recordings: Sequence[Recording], prior: str | Path | None = None, *, unlabelled: bool = False) -> Dataset:
    settings, start = settings_and_prior({}, prior, unlabelled=unlabelled)
    return Dataset(recordings, "left,right", settings, prior=start, unlabelled=unlabelled)


def _on_second_halves(dataset: Dataset, n_today: int, earlier: np.ndarray, days: Sequence[int]) -> Mapping[str, Any]:
    """The scores on the last 60 trials of each of ``days``, from its first ``n_today`` and the trials ``earlier``."""
    splits = [(np.r_[earlier, _trials(day, 0, n_today)], _trials(day, N_TRIALS // 2)) for day in days]
    return mean_scores([scores_of(dataset, [fold]) for fold in run_folds(dataset, splits, [], lambda: None)])


def _score(person: str) -> Scores:
    days = _days_of(person)
    recordings = [_recording(day, number) for number, day in enumerate(days)]
    own = _dataset(recordings)
    earlier = np.concatenate([_trials(day) for day in EARLIER])
    none = earlier[:0]
    folds = run_folds(own, [(earlier, _trials(day)) for day in LATER], [], lambda: None)
    scores = _on_epochs(days)
    scores["auto, through the engine"] = mean_scores([scores_of(own, [fold]) for fold in folds])
    scores["A new day's 60 trials alone"] = _on_second_halves(own, 60, none, LATER)
    scores["Its 20 trials alone"] = _on_second_halves(own, 20, none, LATER)
    scores["Its 20 trials and the earlier days"] = _on_second_halves(own, 20, earlier, LATER)
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "earlier.model")
        model.write_bytes(model_bytes(folds[0].model))
        scores["Its 20 trials and the earlier model"] = _on_second_halves(_dataset(recordings, model), 20, none, LATER)
    ready_made = _dataset(recordings, READY_MADE)
    every_day = range(len(days))
    for n_today in (20, 60):
        for title, dataset in (("alone", own), ("and the ready-made prior", ready_made)):
            scores[f"Any day's {n_today} trials {title}"] = _on_second_halves(dataset, n_today, none, every_day)
    unlabelled = _dataset(recordings, READY_MADE, unlabelled=True)
    scores["The ready-made prior without labels"] = _on_second_halves(unlabelled, 20, none, every_day)
    return scores


def days() -> None:
    """Score three days against the next two, a short calibration on a new day, and the ready-made prior."""
    print("Left against right over five days")
    score_and_show(_score, sorted({path.name[:3] for path in FOLDER.glob("B*.mat")}))

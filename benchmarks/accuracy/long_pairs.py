"""fNIRS without short pairs: real imagery beside a plain causal LDA, small probes, and a person's next day.

``python -m benchmarks.accuracy.long_pairs`` runs the parts that are named (imagery, small, unrelated, days), or all.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

import bci
from bci.evaluation.cross_validation import make_splits, run_folds, scores_of
from bci.evaluation.held_out import final_decisions
from bci.sensors.probe import probe_of
from bci.training.dataset import Dataset
from benchmarks.common import DATA, mean_and_interval, run_parts, tapping_runs
from decoders.core.settings import BASELINE_SECONDS, Settings
from decoders.fnirs.probe import pair_unmixing
from drivers.core.recording import Recording, Stream
from drivers.files import read_recording

IMAGERY = ",".join(f"{marker}=imagery" for marker in range(1, 9))
JOINTS = "1=hand,2=hand,3=hand,6=shoulder,7=shoulder,8=shoulder"
# The classes, the seconds to a trial of rest, and the window.
TASKS = (
    (IMAGERY, 9, (4, 10)),
    (IMAGERY, 12, (4, 10)),
    (IMAGERY, 12, (2, 8)),
    (JOINTS, None, (4, 10)),
    (JOINTS, None, (2, 8)),
    (JOINTS, None, (5, 12)),
)
C3 = np.array([-65.0, 10.0, 110.0])  # mm, about, in the coordinates of these files
N_SHUFFLES = 6  # for each person


def _people() -> list[list[Path]]:
    """Each person's two runs of imagery."""
    folders = sorted(DATA.glob("fnirs-finemi-imagery/subject*"), key=lambda folder: (len(folder.name), folder.name))
    return [sorted(folder.glob("*/NIRS.hdr")) for folder in folders]


def _dataset(runs: Sequence[Recording], classes: str, rest_after: float | None, **settings: Any) -> Dataset:
    return Dataset(runs, classes, Settings(**settings), rest_after=rest_after)


def _haemoglobin(stream: Stream) -> np.ndarray:
    """HbO and HbR (n_samples, 2, n_pairs), after a causal Butterworth filter from 0.01 to 0.2 Hz."""
    pairs, channels_by_pair = probe_of(stream.info)
    columns = [[stream.info.channels.index(channel) for channel in channels] for channels in channels_by_pair]
    intensity = np.maximum(stream.samples[:, columns], 1e-6)
    hb = np.einsum("pcw,tpw->tcp", [pair_unmixing(pair, {}) for pair in pairs], -np.log(intensity / intensity[0]))
    return np.asarray(sosfilt(butter(2, (0.01, 0.2), "bandpass", fs=stream.info.sfreq, output="sos"), hb, axis=0))


def plain_lda(dataset: Dataset) -> float:
    """The AUC of scikit-learn's shrinkage LDA on mean HbO and HbR less the baseline, with auto's folds and pairs."""
    trials = dataset.trials
    limits = [-BASELINE_SECONDS, 0, *dataset.settings.fnirs_window]
    rows = []
    for run, stream in enumerate(dataset.streams["fnirs"]):
        hb = _haemoglobin(stream)
        edges = np.searchsorted(stream.timestamps, trials.onsets[trials.runs == run, None] + limits)
        for first, onset, start, end in edges:
            rows.append(hb[start:end].mean(axis=0) - hb[first:onset].mean(axis=0))
    fitter: Any = dataset.fitters["fnirs"]
    margins = np.zeros(len(rows))
    for train, test in make_splits(dataset):
        pairs = fitter.pairs_of(fitter.choose_channels(train, []))
        features = np.array(rows)[:, :, pairs].reshape(len(rows), -1)
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        margins[test] = lda.fit(features[train], trials.labels[train]).decision_function(features[test])
    return float(roc_auc_score(trials.labels, margins))


def _row(title: str, aucs: Sequence[float]) -> None:
    print(f"{title:52}{np.mean(aucs):.3f} ({', '.join(f'{auc:.2f}' for auc in aucs)})", flush=True)


def imagery() -> None:
    """Score ``auto`` and the plain LDA on each person's imagery, with each run held out in turn."""
    for classes, rest_after, window in TASKS:
        ours: list[Any] = []
        theirs = []
        for files in _people():
            ours.append(bci.evaluate(files, classes, rest_after=rest_after, fnirs_window=window)["auc"])
            runs = [read_recording(file) for file in files]
            theirs.append(plain_lda(_dataset(runs, classes, rest_after, fnirs_window=window)))
        task = f"Imagery against rest after {rest_after} s" if rest_after else "Hand against shoulder"
        _row(f"{task}, {window[0]}:{window[1]} s, auto", ours)
        _row("  plain LDA", theirs)


def _nearest_c3(recording: Recording, n_pairs: int) -> Recording:
    """The recording with only so many pairs, those nearest to the hand area."""
    light, *others = recording.streams
    pairs, channels_by_pair = probe_of(light.info)
    nearest = np.argsort([np.linalg.norm(C3 - pair.position) for pair in pairs])[:n_pairs]
    channels = tuple(channel for index in nearest for channel in channels_by_pair[index])
    samples = light.samples[:, [light.info.channels.index(channel) for channel in channels]]
    fewer = Stream(replace(light.info, channels=channels), samples, light.timestamps)
    return replace(recording, streams=[fewer, *others])


def _held_out(dataset: Dataset) -> tuple[Mapping[str, Any], list[float]]:
    """The cross-validated scores, and the probability that each decided trial gave to its cue."""
    folds = run_folds(dataset, make_splits(dataset), [], lambda: None)
    finals = [final for fold in folds for final in fold.finals if final.label]
    return scores_of(dataset, folds), [final.probabilities[str(final.cue)] for final in finals]


def _show_calibration(for_cue: Sequence[float]) -> None:
    """Print how often decisions of each confidence were right."""
    is_right = np.array(for_cue) > 0.5
    confidence = np.maximum(for_cue, np.subtract(1, for_cue))
    bins = np.digitize(confidence, (0.6, 0.75, 0.9))
    for index in np.unique(bins):
        chosen = bins == index
        print(f"  {chosen.sum():4} trials at p = {confidence[chosen].mean():.2f}: {is_right[chosen].mean():.2f} right")


def small() -> None:
    """Score imagery against rest on a few pairs over the hand area, where the pairs' mean is the response."""
    people = [[read_recording(file) for file in files] for files in _people()]
    for n_pairs in (2, 4, 8, 24):
        datasets = [_dataset([_nearest_c3(run, n_pairs) for run in runs], IMAGERY, 12) for runs in people]
        results = [_held_out(dataset) for dataset in datasets]
        _row(f"{n_pairs} pairs, rest after 12 s, auto", [scores["auc"] for scores, _ in results])
        _row("  plain LDA", [plain_lda(dataset) for dataset in datasets])
    _show_calibration([p for _, for_cue in results for p in for_cue])


def unrelated() -> None:
    """Score hand against shoulder with the markers shuffled within each run, where there is nothing to find."""
    rng = np.random.default_rng(0)
    results = []
    for files in _people():
        runs = [read_recording(file) for file in files]
        for _ in range(N_SHUFFLES):
            for run in runs:
                rng.shuffle(run.streams[-1].samples[:, 0])
            results.append(_held_out(_dataset(runs, JOINTS, None)))
    n_significant = sum(scores["p_value"] <= 0.05 for scores, _ in results)
    aucs = mean_and_interval([scores["auc"] for scores, _ in results])
    print(f"Shuffled: AUC {aucs}, p <= 0.05 in {n_significant} of {len(results)}")
    _show_calibration([p for _, for_cue in results for p in for_cue])


def _pairs_of_days() -> Iterator[Dataset]:
    """Each person's two days of tapping, in both orders."""
    runs = [read_recording(file) for file in tapping_runs()]
    for index, today in enumerate(runs):
        yield _dataset([runs[index ^ 1], today], "1=tap", 18)


def days() -> None:
    """Score the last 14 trials of a day of tapping, after training on its first 10, on the other day, or on both."""
    aucs: dict[str, list[float]] = {}
    for dataset in _pairs_of_days():
        trials = dataset.trials
        earlier = np.flatnonzero(trials.runs == 0)
        today, test = np.split(np.flatnonzero(trials.runs == 1), [10])
        choices = {"The other day": earlier, "10 trials of the day": today, "Both": np.r_[earlier, today]}
        for title, train in choices.items():
            model, hops = dataset.fit_and_watch(train, test.tolist(), [], lambda: None)
            finals = final_decisions(dataset, model, test, hops)
            for_second = [final.probabilities[trials.classes[1]] for final in finals]
            aucs.setdefault(title, []).append(roc_auc_score(trials.labels[test], for_second))
    for title, values in aucs.items():
        _row(title, values)


if __name__ == "__main__":
    run_parts([imagery, small, unrelated, days], without_data=[])

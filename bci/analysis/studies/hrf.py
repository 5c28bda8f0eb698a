"""``bci analyze hrf``: each person's haemodynamic response function, and the methods compared over people."""

from collections.abc import Mapping, Sequence

import numpy as np

from bci.analysis.methods.arrays import Results
from bci.analysis.methods.hrf import BAND, METHODS, RATE, amplitude_spectrogram, fit_hrf, trial_times
from bci.analysis.methods.statistics import ALPHA, t_test
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies.findings import Findings, Table, p_in_words, pick, table
from bci.analysis.studies.group import People, first_person, require_same
from bci.analysis.studies.scalp import note_missing_regressors, regress_scalp, task_design
from bci.analysis.studies.trials import check_trial_count, find_onsets, pooled, task_duration
from bci.spelling import option
from decoders.eeg.electrodes import over_motor_strip
from drivers.channels.labels import channel_key

TIMINGS = ("time_to_peak_s", "mean_s", "undershoot_s", "peak_width_s", "undershoot_width_s")
GAMMA_PARAMETERS = ("a1", "b1", "a2", "b2", "c")
_SCORES = ("r", "nrmse", "similarity", "task_correlation")
_DURATION = 10.0  # seconds, unless the recording tells
_LIN_ELECTRODES = ("FC3", "C3", "CP3", "FC4", "C4", "CP4")
_SMALL_CAP = 12  # channels; of so few, all are used
_N_JOINING_SAMPLES = 20  # on either side of the join between two runs
_SPECTROGRAM_REACH = 0.5  # seconds: half of its window


def _default_channels(names: Sequence[str]) -> np.ndarray:
    """The indices of the EEG channels to use: of a large cap Lin's six, or else those over the motor areas."""
    keys = [channel_key(name) for name in names]
    if len(keys) > _SMALL_CAP:
        if set(_LIN_ELECTRODES) <= set(keys):
            return np.flatnonzero(np.isin(keys, _LIN_ELECTRODES))
        is_motor = over_motor_strip(keys)
        if is_motor.sum() > 1:
            return np.flatnonzero(is_motor)
    return np.arange(len(keys))


def _amplitude(run: Run, channels: np.ndarray, n_times: int) -> np.ndarray:
    """The ``amplitude_spectrogram`` of a run, with its median in place of the excluded stretches."""
    amplitude = amplitude_spectrogram(run.eeg.values[channels], run.eeg.sfreq, n_times)
    good = run.eeg.good_at(RATE, n_times, _SPECTROGRAM_REACH)
    amplitude[..., ~good] = np.median(amplitude, axis=2, keepdims=True)
    return amplitude


def _levelled(hbo: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Shift a run's HbO to start where the ``previous`` run's ends, since a step would ring in the filter."""
    step = hbo[:, :_N_JOINING_SAMPLES].mean(axis=1) - previous[:, -_N_JOINING_SAMPLES:].mean(axis=1)
    return np.asarray(hbo - step[:, None])


def _note_doubtful_fit(result: Results, notes: list[str]) -> None:
    if result["fnirs_window"] is None:
        cause = "HbO does not clearly follow the task" if result["p_value"] > ALPHA else "The EEG does not predict HbO"
        notes.append(f"{cause}, so the fitted shape means little, and no window is advised.")
    elif not 3.01 < result["mean_s"] < 6.99:
        notes.append("The response's mean time is at the limit of 3 to 7 s, and may truly lie beyond it.")


def analyse_runs(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Results:
    """One person's result of ``hrf``, from their runs joined end to end."""
    onsets = pooled(find_onsets(runs, request))
    duration = task_duration(runs, onsets, request, _DURATION, notes)
    trial_start, trial_end = trial_times(duration)[[0, -1]]
    names = runs[0].eeg.names
    channels = np.arange(len(names)) if "channels" in request.options else _default_channels(names)

    amplitudes = []
    hbos: list[np.ndarray] = []
    all_onsets = []
    clean_onsets = []
    has_regressors = {}
    run_start = 0.0
    for run, run_onsets in zip(runs, onsets, strict=True):
        recorded, regressed = regress_scalp(run, request.scalp, BAND, task_design(run, [run_onsets], duration))
        has_regressors[run.name] = regressed is not None
        hbo = recorded[0] if regressed is None else regressed[0]
        hbos.append(_levelled(hbo, hbos[-1]) if hbos else hbo)
        amplitudes.append(_amplitude(run, channels, hbo.shape[1]))
        for onset in run_onsets:
            all_onsets.append(run_start + onset)
            span = (onset + trial_start, onset + trial_end + _SPECTROGRAM_REACH)
            if run.eeg.is_clean(*span) and run.hb.is_clean(*span):
                clean_onsets.append(run_start + onset)
        run_start += hbo.shape[1] / RATE
    check_trial_count(len(clean_onsets), onsets, "", notes)
    note_missing_regressors(has_regressors, request.scalp, notes)

    amplitude = np.concatenate(amplitudes, axis=2)
    result = fit_hrf(amplitude, np.hstack(hbos), np.array(clean_onsets), duration, np.array(all_onsets))
    _note_doubtful_fit(result, notes)
    return result | {
        "channels": [names[index] for index in channels],
        "active": [runs[0].long_pairs[index] for index in result["active"]],
        "n_trials": len(clean_onsets),
        "duration": duration,
    }


def _comparisons(scores: Mapping[str, np.ndarray], n_people: int) -> Table:
    """Paired t-tests of TRTD against each other method, from each score as (n_people, n_methods)."""
    differences = np.array([by_method[:, :1] - by_method[:, 1:] for by_method in scores.values()])
    test = t_test(differences.swapaxes(0, 1))
    return table(
        {"score": _SCORES, "against": METHODS[1:]},
        difference=test["effect"],
        cohens_d=test["t"] / np.sqrt(n_people),
        p_value=test["p_value"],
    )


def _summary(figures: Results, r_by_method: np.ndarray, n_people: int) -> list[str]:
    lines = []
    if n_people == 1:
        lines.append(f"HbO's response to the task: {p_in_words(figures['p_value'])}")
    if figures["n_fitted"]:
        peak = f"The response peaks after {figures['time_to_peak_s']:.1f} s"
        if n_people > 1:
            peak += f", on average in the {figures['n_fitted']} of {n_people} people in whom it predicts HbO"
        lines.append(f"{peak}; the canonical one after 5 s")
    else:
        lines.append("No response could be fitted that predicts HbO from the EEG")
    lines.append(
        f"In held-out trials r is {r_by_method[0]:.2f}; with the canonical response {r_by_method[1]:.2f}, and with "
        f"the average of channels and a band {r_by_method[2]:.2f}"
    )
    if figures["fnirs_window"]:
        lines.append(f"For this person's decoder: {option('fnirs_window', tuple(figures['fnirs_window']))}")
    return lines


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    """Each person's shape, the mean of those that predict HbO, and the scores of all methods."""
    require_same(people, "duration", "task's lengths")
    scores = {}
    for key in _SCORES:
        scores[key] = np.array([person[key].mean(axis=1) for person in people.values()])
    mean_scores = {key: by_person.mean(axis=0) for key, by_person in scores.items()}
    shapes = []
    for name, person in people.items():
        shape = pick(person, *TIMINGS, *GAMMA_PARAMETERS, "p_value", "fnirs_window", "active")
        shapes.append({"person": name, **shape, "r": person["r"][0].mean()})

    fitted = [shape for shape in shapes if shape["fnirs_window"]]
    averaged = fitted or shapes  # a shape that predicts nothing is not averaged with those that do
    figures: Results = {}
    for key in TIMINGS:
        figures[key] = np.mean([shape[key] for shape in averaged])
    figures |= {"r": mean_scores["r"][0], "nrmse": mean_scores["nrmse"][0], "n_fitted": len(fitted)}

    tables = {"people": shapes, "methods": table({"method": METHODS}, **mean_scores)}
    if len(people) == 1:
        figures |= pick(first_person(people), "p_value", "fnirs_window")
    else:
        figures |= {"p_value": None, "fnirs_window": None}
        tables["comparisons"] = _comparisons(scores, len(people))
    return Findings(_summary(figures, mean_scores["r"], len(people)), figures, tables, {"people": people})

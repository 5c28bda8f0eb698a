"""``bci analyze hrf``."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods import hrf as personal
from bci.analysis.methods.arrays import Found
from bci.analysis.methods.hrf import BAND, METHODS, RATE
from bci.analysis.methods.statistics import ALPHA, mean_test
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies import findings
from bci.analysis.studies.findings import Findings, People, chance, table
from bci.analysis.studies.trials import (
    count_trials,
    duration_of,
    long_blood,
    long_names,
    onsets_of,
    pooled,
    remark_on_scalp,
    task_of,
)
from decoders.eeg.electrodes import over_the_strip
from drivers.channels.labels import channel_key

SHAPE = ("time_to_peak_s", "mean_s", "undershoot_s", "peak_width_s", "undershoot_width_s", "a1", "b1", "a2", "b2", "c")
_SCORES = ("r", "nrmse", "similarity", "task_correlation")
_LINS = ("FC3", "C3", "CP3", "FC4", "C4", "CP4")
_MOST_UNCHOSEN = 12


def _motor(names: Sequence[str]) -> np.ndarray:
    """Of a large cap, Lin's six electrodes, or else those over the motor areas."""
    keys = [*map(channel_key, names)]
    choices = [np.isin(keys, _LINS) & (set(_LINS) <= {*keys}), over_the_strip(keys)] * (len(keys) > _MOST_UNCHOSEN)
    return np.flatnonzero(next((own for own in choices if own.sum() > 1), np.ones(len(keys), bool)))


def person(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Found:
    onsets = pooled(onsets_of(runs, request))
    duration = duration_of(runs, onsets, request, 10.0, notes)
    first, last = personal.trial_times(duration)[[0, -1]]
    rows = np.arange(len(runs[0].eeg.names)) if "channels" in request.options else _motor(runs[0].eeg.names)
    amplitudes, hbos, kept, is_removed, start = [], list[np.ndarray](), [], {}, 0.0
    every: list[float] = []
    for run, times in zip(runs, onsets, strict=True):
        before, after = long_blood(run, request.scalp, BAND, task_of(run, [times], duration))
        hbo, is_removed[run.name] = (before if after is None else after)[0], after is not None
        step = hbo[:, :20].mean(axis=1) - hbos[-1][:, -20:].mean(axis=1) if hbos else np.zeros(len(hbo))
        hbos.append(hbo - step[:, None])  # the runs are joined, and a step would ring in the filter
        amplitudes.append(own := personal.amplitudes(run.eeg.values[rows], run.eeg.sfreq, hbo.shape[1]))
        own[..., ~run.eeg.good_at(RATE, hbo.shape[1], 0.5)] = np.median(own, axis=2, keepdims=True)
        every += (start + times).tolist()
        kept += [start + t for t in times if all(s.holds(t + first, t + last + 0.5) for s in (run.eeg, run.blood))]
        start += hbo.shape[1] / RATE
    count_trials(len(kept), sum(map(len, onsets)), "", notes)
    remark_on_scalp(is_removed, request.scalp, notes)
    found = personal.personal(
        np.concatenate(amplitudes, axis=2), np.hstack(hbos), np.array(kept), duration, np.array(every)
    )
    if found["fnirs_window"] is None:
        cause = "HbO does not clearly follow the task" if found["p_value"] > ALPHA else "The EEG does not predict HbO"
        notes.append(f"{cause}, so the fitted shape means little, and no window is advised.")
    elif not 3.01 < found["mean_s"] < 6.99:
        notes.append("The response's mean time is at the limit of 3 to 7 s, and may truly lie beyond it.")
    names = {
        "channels": [runs[0].eeg.names[at] for at in rows],
        "active": [long_names(runs[0])[at] for at in found["active"]],
    }
    return found | names | {"n_trials": len(kept), "duration": duration}


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    findings.alike(people, "duration", "task's lengths")
    scores = {key: np.array([own[key].mean(axis=1) for own in people.values()]) for key in _SCORES}
    means, first = {key: own.mean(axis=0) for key, own in scores.items()}, next(iter(people.values()))
    shapes = [
        {"person": name}
        | {key: own[key] for key in (*SHAPE, "p_value", "fnirs_window", "active")}
        | {"r": own["r"][0].mean()}
        for name, own in people.items()
    ]
    fitted = [own for own in shapes if own["fnirs_window"]]  # a shape that predicts nothing is not averaged in
    figures: Found = {key: np.mean([own[key] for own in fitted or shapes]) for key in SHAPE[:5]}
    figures |= {key: means[key][0] for key in _SCORES[:2]} | {"n_fitted": len(fitted)}
    figures |= {key: first[key] if len(people) == 1 else None for key in ("p_value", "fnirs_window")}
    tables = {"people": shapes, "methods": table({"method": METHODS}, **means)}
    whose = f", on average in the {len(fitted)} of {len(people)} people in whom it predicts HbO" * (len(people) > 1)
    peak = f"The response peaks after {figures['time_to_peak_s']:.1f} s{whose}; the canonical one after 5 s"
    summary = [f"HbO's response to the task: {chance(first['p_value'])}"] * (len(people) == 1) + [
        peak if fitted else "No response could be fitted that predicts HbO from the EEG",
        f"In held-out trials r is {means['r'][0]:.2f}; with the canonical response {means['r'][1]:.2f}, and with "
        f"the average of channels and a band {means['r'][2]:.2f}",
    ]
    if window := figures["fnirs_window"]:
        summary.append(f"For this person's decoder: --fnirs-window {window[0]:g}:{window[1]:g}")
    if len(people) > 1:
        test = mean_test(np.array([own[:, :1] - own[:, 1:] for own in scores.values()]).swapaxes(0, 1))
        columns = {
            "difference": test["effect"],
            "cohens_d": test["t"] / np.sqrt(len(people)),
            "p_value": test["p_value"],
        }
        tables["comparisons"] = table({"score": _SCORES, "against": METHODS[1:]}, **columns)
    return Findings(summary, figures, tables, {"people": people})

"""Rupawala's group-level test of the AUC over time: a cluster permutation test in which each person counts once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bci.analysis.methods.statistics import ALPHA, smallest_p
from bci.evaluation.curves import FUSED
from bci.printable import listing
from bci.studies.scoring import Entry
from decoders.stats.sign_flips import clusters_above_zero
from drivers.core.stream_kinds import title_of

LEAST_PEOPLE = math.ceil(-math.log2(ALPHA))  # with n, no p-value is below 1 / 2^n

_Curves = dict[str, np.ndarray]  # (n_times,) by person; NaN where there is no decision


def series_title(name: str) -> str:
    """What to call a branch, or the fusion."""
    return "Fused" if name == FUSED else title_of(name)


def _person_curve(sessions: Sequence[Entry], series: str, seconds: Sequence[float]) -> np.ndarray:
    """The mean curve (n_times,) of those of a person's sessions that have this series. It is all NaN if none has."""
    rows = []
    for entry in sessions:
        curve = entry["over_time"]
        if series in curve["auc"]:
            by_time = dict(zip(curve["seconds"], curve["auc"][series], strict=True))
            rows.append([by_time.get(time) for time in seconds])
    values = np.ma.masked_invalid(np.array(rows, float).reshape(-1, len(seconds)))
    return np.asarray(values.mean(axis=0).filled(np.nan)) if rows else np.full(len(seconds), np.nan)


def _clusters(curves: Mapping[str, _Curves], seconds: np.ndarray, end: float) -> list[dict[str, Any]]:
    """The stretches from the cue to ``end`` in which the people's AUC lies above 0.5, the strongest first."""
    in_period = (seconds > 0) & (seconds <= end)
    times = seconds[in_period].tolist()
    by_series = np.array([list(by_person.values()) for by_person in curves.values()])
    excess = np.nan_to_num(by_series.swapaxes(0, 1)[:, :, in_period] - 0.5)  # (n_people, n_series, n_times)
    return [
        {"series": list(curves)[series], "start": times[first], "end": times[last], "p_value": p_value}
        for series, first, last, p_value in clusters_above_zero(excess)
    ]


def _too_few(n_people: int) -> str:
    if not n_people:
        return "The AUC over time is not tested, since no session could be scored."
    people = "1 person" if n_people == 1 else f"{n_people} people"
    return (
        f"The AUC over time is not tested. With {people} no group test can reach p < {ALPHA}, however good the "
        f"curves are: the smallest possible p is {0.5**n_people:.3g}. That takes at least {LEAST_PEOPLE} people; more "
        "sessions do not help."
    )


def _outcome(clusters: Sequence[dict[str, Any]], n_people: int) -> str:
    found = [
        f"{series_title(cluster['series'])} from {cluster['start']:g} to {cluster['end']:g} s "
        f"(p = {cluster['p_value']:.2g})"
        for cluster in clusters
        if cluster["p_value"] <= ALPHA
    ]
    if found:
        return f"Over {n_people} people, the AUC is above chance, corrected for all windows: {listing(found)}."
    return (
        f"Over {n_people} people, the AUC is not clearly above chance at any time "
        f"(p = {smallest_p(clusters):.2g}, corrected for all windows)."
    )


def _as_list(values: np.ndarray) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def group_over_time(people: Mapping[str, Sequence[Entry]]) -> dict[str, Any]:
    """Each person's mean curves, the group's, and their test. ``people`` holds the scored sessions of each."""
    sessions = [entry["over_time"] for entries in people.values() for entry in entries]
    seconds = sorted({time for curve in sessions for time in curve["seconds"]})
    end = max((curve["window_end"] for curve in sessions), default=0.0)
    curves: dict[str, _Curves] = {}
    for series in dict.fromkeys(name for curve in sessions for name in curve["auc"]):
        by_person = {person: _person_curve(entries, series, seconds) for person, entries in people.items()}
        if with_curve := {person: curve for person, curve in by_person.items() if np.isfinite(curve).any()}:
            curves[series] = with_curve
    shared = {series: by_person for series, by_person in curves.items() if len(by_person) == len(people)}
    clusters = []
    p_value = None
    if len(people) < LEAST_PEOPLE:
        text = _too_few(len(people))
    elif not shared:
        text = "The AUC over time is not tested, since no signal has a curve for all of these people."
    else:
        clusters = _clusters(shared, np.array(seconds), end)
        p_value = smallest_p(clusters)
        text = _outcome(clusters, len(people))
        if untested := [series_title(series) for series in curves if series not in shared]:
            text += f" Not tested, since not everybody has them: {listing(untested)}."
    by_series = {}
    for series, by_person in curves.items():
        by_series[series] = {
            "mean": _as_list(np.mean(list(by_person.values()), axis=0)),
            "people": {person: _as_list(curve) for person, curve in by_person.items()},
        }
    return {
        "seconds": seconds,
        "tested_until": end,
        "auc": by_series,
        "clusters": clusters,
        "p_value": p_value,
        "text": text,
    }

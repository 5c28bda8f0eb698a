"""The figures of the sessions that can be pooled: those of one paradigm, all real or all simulated.

A person's sessions are averaged first, so each person counts once, however many days they came.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bci.analysis.methods.statistics import t_test
from bci.evaluation.curves import FUSED
from bci.studies.over_time import LEAST_PEOPLE, group_over_time
from bci.studies.scoring import Entry

_People = Mapping[str, Sequence[Entry]]  # each person's sessions, in time order


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.mean(known)) if known else None


def _difference(values: Sequence[float]) -> dict[str, Any] | None:
    """The mean of one difference from each person, how many are above 0, and with enough people its 95 % interval."""
    if not values:
        return None
    interval = None
    if len(values) >= LEAST_PEOPLE and np.ptp(values):
        test = t_test(np.array(values))
        interval = [float(test["low"]), float(test["high"])]
    return {
        "mean": _mean(values),
        "n_people": len(values),
        "n_higher": sum(value > 0 for value in values),
        "interval": interval,
    }


def _last_less_first(by_person: Sequence[Sequence[float | None]]) -> dict[str, Any] | None:
    known = [[value for value in values if value is not None] for values in by_person]
    return _difference([values[-1] - values[0] for values in known if len(values) > 1])


def feedback_accuracy(entry: Entry) -> float | None:
    """The share of a session's trials with feedback that were decoded as cued."""
    return entry["feedback"]["accuracy"] if entry["feedback"] else None


def _learning(people: _People) -> dict[str, Any]:
    """The change from each person's first session to their last."""
    return {
        "feedback_accuracy": _last_less_first([list(map(feedback_accuracy, days)) for days in people.values()]),
        "auc": _last_less_first([[entry["auc"] for entry in days] for days in people.values()]),
    }


def _by_training_trials(sessions: Sequence[Entry]) -> list[dict[str, Any]]:
    """A person's mean AUC for each number of training trials."""
    aucs: dict[int, list[float | None]] = {}
    for entry in sessions:
        for point in entry["by_training_trials"]:
            aucs.setdefault(point["n_train"], []).append(point["auc"])
    return [{"n_train": size, "auc": _mean(aucs[size])} for size in sorted(aucs)]


def _fusion(people: _People) -> dict[str, Any] | None:
    """Each person's mean AUC of each branch and of the fusion, over the sessions that have all of the branches."""
    branches = max((list(entry["modalities"]) for days in people.values() for entry in days), key=len, default=[])
    if len(branches) < 2:
        return None
    aucs: dict[str, dict[str, float]] = {}
    for person, days in people.items():
        whole = [entry for entry in days if set(entry["modalities"]) == set(branches)]
        if whole:
            table = [[*(entry["modalities"][name]["auc"] for name in branches), entry["auc"]] for entry in whole]
            aucs[person] = dict(zip([*branches, FUSED], np.mean(table, axis=0).tolist(), strict=True))
    return {
        "people": aucs,
        "mean": {name: _mean([row[name] for row in aucs.values()]) for name in (*branches, FUSED)},
        "gain_over": {name: _difference([row[FUSED] - row[name] for row in aucs.values()]) for name in branches},
    }


def group_of(people: _People) -> dict[str, Any]:
    """The figures of some people's sessions of one paradigm."""
    scored = {person: [entry for entry in days if not entry["reason"]] for person, days in people.items()}
    scored = {person: days for person, days in scored.items() if days}
    return {
        "participants": list(scored),
        "n_people": len(scored),
        "n_sessions": sum(map(len, scored.values())),
        "accuracy": _mean([_mean([entry["accuracy"] for entry in days]) for days in scored.values()]),
        "auc": _mean([_mean([entry["auc"] for entry in days]) for days in scored.values()]),
        "feedback_accuracy": _mean([_mean(list(map(feedback_accuracy, days))) for days in people.values()]),
        "learning": _learning(people),
        "by_training_trials": {person: _by_training_trials(days) for person, days in scored.items()},
        "fusion": _fusion(scored),
        "over_time": group_over_time(scored),
    }

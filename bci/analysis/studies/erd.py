"""``bci analyze erd``."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import Found, inside, require_span
from bci.analysis.methods.erd import BASELINE, WINDOW, changes
from bci.analysis.methods.glm import contrasts_of
from bci.analysis.methods.statistics import ALPHA, cluster_test, least_p
from bci.analysis.options import Span
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies import findings
from bci.analysis.studies.findings import Findings, People, band_name, chance, members, table
from bci.analysis.studies.trials import epochs_of, onsets_of
from decoders.core.words import bands_of, word_of
from decoders.designs import MU_AND_BETA

_MARGIN, _AFTER = 1.0, 1.0  # seconds: for the wavelets, and shown after the window


def _spans(request: Request) -> tuple[Span, Span, Sequence[Span]]:
    own = request.options
    baseline, window = own.get("baseline", BASELINE), own.get("window", WINDOW)
    require_span(window, (-10, 30), "window", 0.2)
    require_span(baseline, (-20, window[0]), "baseline", 0.2)
    return baseline, window, bands_of(own.get("bands", MU_AND_BETA))


def person(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Found:
    (baseline, window, bands), power, by_class = _spans(request), word_of(request.options.get("power", "morlet")), {}
    span, onsets = (baseline[0] - _MARGIN, window[1] + _AFTER + _MARGIN), onsets_of(runs, request)
    contrasts_of(list(onsets), request.contrasts)
    for name, own in onsets.items():
        epochs = epochs_of(runs, own, span, (baseline[0], window[1]), name, notes)
        by_class[name] = changes(epochs, runs[0].eeg.sfreq, span[0], baseline, window, bands, power)
    counts = {name: len(own["decibels"]) for name, own in by_class.items()}
    return {"channels": runs[0].eeg.names, "classes": list(onsets), "n_trials": counts, "by_class": by_class}


def _observations(people: People, name: str, key: str, channels: Sequence[str]) -> np.ndarray:
    """A person's trials, or each person's mean. A channel that someone lacks counts as no change in them."""
    each = [findings.spread(p["by_class"][name][key], p["channels"], channels, 1) for p in people.values()]
    return np.asarray(each[0] if len(each) == 1 else np.nan_to_num([own.mean(axis=0) for own in each]))


def _mean(people: People, name: str, key: str, channels: Sequence[str]) -> np.ndarray:
    each = [findings.spread(own["by_class"][name][key], own["channels"], channels) for own in people.values()]
    shape = tuple(map(slice, np.min([own.shape for own in each], axis=0)))  # a faster rate may reach higher
    return np.asarray(np.nanmean([own[shape] for own in each], axis=0))


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    (baseline, window, bands), classes = _spans(request), findings.alike(people, "classes", "classes")
    channels, labels = findings.common(people, "channels"), [*map(band_name, bands)]
    first = next(iter(people.values()))["by_class"][classes[0]]
    times, tested = first["times"], first["times"][inside(first["times"], window)].round(3)
    adjacency = (findings.adjacency_of(findings.cap_of(channels)), None, True)
    contrasts, tests = contrasts_of(classes, request.contrasts), {}
    for name, weights in contrasts.items():
        if name in classes:
            one, other = _observations(people, name, "decibels", channels), None
        else:  # a baseline would only add its noise to a difference between classes
            one, other = (
                _observations(people, classes[at], "levels", channels) for at in (weights.argmax(), weights.argmin())
            )
        one, other = (one - other, None) if other is not None and len(people) > 1 else (one, other)
        tests[name] = cluster_test(one, other, adjacency, request.permutations, request.seed)
    view = {
        key: {name: _mean(people, name, key, channels) for name in classes}
        for key in ("percent", "band_percent", "window_percent")
    }
    clusters = [
        {
            "contrast": name,
            "band": members(own["mask"], 1, labels)[0],
            "direction": "up" if own["t_sum"] > 0 else "down",
            "start_s": members(own["mask"], 2, tested)[0],
            "end_s": members(own["mask"], 2, tested)[-1],
            "t_sum": own["t_sum"],
            "p_value": own["p_value"],
            "channels": members(own["mask"], 0, channels, most=True),
        }
        for name, found in tests.items()
        for own in findings.listed(found)
    ]
    decreases = [
        {"class": name, "band": label, "channel": channels[column.argmin()], "percent": column.min()}
        for name, own in view["window_percent"].items()
        for label, column in zip(labels, own.T, strict=True)
    ]
    summary = [
        f"{name}: {chance(least_p(found))}"
        + "".join(
            f"; {d['band']} is lowest at {d['channel']}, {d['percent']:+.0f} %"
            for d in decreases
            if d["class"] == name and least_p(found) <= ALPHA
        )
        for name, found in tests.items()
    ]
    notes += findings.too_few(people)
    percents = np.array([*view["window_percent"].values()])
    return Findings(
        summary,
        {"p_values": {name: least_p(found) for name, found in tests.items()}, "decreases": decreases},
        {
            "channels": table({"class": classes, "channel": channels, "band": labels}, percent=percents),
            "clusters": clusters,
        },
        view
        | {"channels": channels, "bands": labels, "tests": tests, "times": times, "freqs": first["freqs"]}
        | {
            "window": window,
            "shown": (baseline[0], window[1] + _AFTER),
            "contrasts": contrasts,
        },
    )

"""``bci analyze erd``: the changes of EEG power in each class, and their cluster tests over trials or people."""

from collections.abc import Mapping, Sequence

import numpy as np

from bci.analysis.methods.arrays import Results, inside, require_span
from bci.analysis.methods.erd import power_changes
from bci.analysis.methods.glm import contrast_weights
from bci.analysis.methods.statistics import ALPHA, cluster_test, smallest_p
from bci.analysis.options import Span
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies.findings import (
    Findings,
    Table,
    band_name,
    cluster_members,
    listed_clusters,
    p_in_words,
    table,
)
from bci.analysis.studies.group import (
    People,
    adjacency_of,
    common_names,
    eeg_info,
    first_person,
    note_small_group,
    reindexed,
    require_same,
)
from bci.analysis.studies.trials import eeg_epochs, find_onsets
from decoders.core.words import bands_of
from decoders.designs import MU_AND_BETA

_WAVELET_MARGIN = 1.0  # seconds at either end of an epoch
_SHOWN_AFTER = 1.0  # seconds that the report shows after the window

_Tests = Mapping[str, list[Results]]  # the clusters of each class and contrast


def _baseline_window_bands(request: Request) -> tuple[Span, Span, Sequence[Span]]:
    baseline = request.value("baseline")
    window = request.value("window")
    require_span(window, (-10, 30), "window", 0.2)
    require_span(baseline, (-20, window[0]), "baseline", 0.2)
    return baseline, window, bands_of(request.options.get("bands", MU_AND_BETA))


def analyse_runs(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Results:
    """One person's ``power_changes`` in each class. The tests are left to ``conclude``."""
    baseline, window, bands = _baseline_window_bands(request)
    power = request.value("power")
    span = (baseline[0] - _WAVELET_MARGIN, window[1] + _SHOWN_AFTER + _WAVELET_MARGIN)
    onsets = find_onsets(runs, request)
    contrast_weights(list(onsets), request.contrasts)  # refuses a wrong contrast before the long work
    by_class = {}
    n_trials = {}
    for name, class_onsets in onsets.items():
        epochs = eeg_epochs(runs, class_onsets, span, (baseline[0], window[1]), name, notes)
        by_class[name] = power_changes(epochs, runs[0].eeg.sfreq, span[0], baseline, window, bands, power)
        n_trials[name] = len(epochs)
    return {"channels": runs[0].eeg.names, "classes": list(onsets), "n_trials": n_trials, "by_class": by_class}


def _observations(people: People, class_name: str, key: str, channels: Sequence[str]) -> np.ndarray:
    """A person's trials, or each person's mean. A channel that someone lacks counts as no change in them."""
    trials_by_person = [
        reindexed(person["by_class"][class_name][key], person["channels"], channels, axis=1)
        for person in people.values()
    ]
    if len(people) == 1:
        return trials_by_person[0]
    return np.asarray(np.nan_to_num([trials.mean(axis=0) for trials in trials_by_person]))


def _group_mean(people: People, class_name: str, key: str, channels: Sequence[str]) -> np.ndarray:
    """The people's mean, over the frequencies that all have: a faster sampling rate may reach higher."""
    by_person = [
        reindexed(person["by_class"][class_name][key], person["channels"], channels) for person in people.values()
    ]
    smallest_shape = np.min([values.shape for values in by_person], axis=0)
    shared = tuple(slice(size) for size in smallest_shape)
    return np.asarray(np.nanmean([values[shared] for values in by_person], axis=0))


def _cluster_tests(
    people: People, classes: Sequence[str], contrasts: Mapping[str, np.ndarray], channels: list[str], request: Request
) -> _Tests:
    """Test each class against its baseline, and each difference between two classes."""
    adjacency = (adjacency_of(eeg_info(channels)), None, True)  # of channels, bands and times
    tests = {}
    for name, weights in contrasts.items():
        second = None
        if name in classes:
            first = _observations(people, name, "decibels", channels)
        else:  # a baseline would only add its noise to a difference between classes
            first = _observations(people, classes[int(weights.argmax())], "levels", channels)
            second = _observations(people, classes[int(weights.argmin())], "levels", channels)
            if len(people) > 1:  # people are paired, and trials are not
                first = first - second
                second = None
        tests[name] = cluster_test(first, second, adjacency, request.permutations, request.seed)
    return tests


def _cluster_table(tests: _Tests, channels: list[str], band_names: list[str], times: Sequence[float]) -> Table:
    rows = []
    for name, clusters in tests.items():
        for cluster in listed_clusters(clusters):
            cluster_times = cluster_members(cluster["mask"], 2, times)
            rows.append(
                {
                    "contrast": name,
                    "band": cluster_members(cluster["mask"], 1, band_names)[0],
                    "direction": "up" if cluster["t_sum"] > 0 else "down",
                    "start_s": cluster_times[0],
                    "end_s": cluster_times[-1],
                    "t_sum": cluster["t_sum"],
                    "p_value": cluster["p_value"],
                    "channels": cluster_members(cluster["mask"], 0, channels, by_share=True),
                }
            )
    return rows


def _decreases(window_percent: Mapping[str, np.ndarray], channels: list[str], band_names: list[str]) -> Table:
    """For each class and band, the channel whose power is lowest."""
    rows = []
    for name, percent in window_percent.items():
        for band, by_channel in zip(band_names, percent.T, strict=True):
            lowest = by_channel.argmin()
            rows.append({"class": name, "band": band, "channel": channels[lowest], "percent": by_channel[lowest]})
    return rows


def _summary_line(name: str, p_value: float, decreases: Table) -> str:
    line = f"{name}: {p_in_words(p_value)}"
    if p_value <= ALPHA:
        for row in decreases:
            if row["class"] == name:
                line += f"; {row['band']} is lowest at {row['channel']}, {row['percent']:+.0f} %"
    return line


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    """Test each class and contrast, over one person's trials or over the people's means."""
    baseline, window, bands = _baseline_window_bands(request)
    band_names = [band_name(band) for band in bands]
    classes = require_same(people, "classes", "classes")
    channels = common_names(people, "channels")
    first_changes = first_person(people)["by_class"][classes[0]]
    times = first_changes["times"]
    contrasts = contrast_weights(classes, request.contrasts)
    tests = _cluster_tests(people, classes, contrasts, channels, request)
    p_values = {name: smallest_p(clusters) for name, clusters in tests.items()}
    note_small_group(people, notes)

    means = {}
    for key in ("percent", "band_percent", "window_percent"):
        means[key] = {name: _group_mean(people, name, key, channels) for name in classes}
    decreases = _decreases(means["window_percent"], channels, band_names)
    window_percent = np.array(list(means["window_percent"].values()))
    return Findings(
        summary=[_summary_line(name, p_value, decreases) for name, p_value in p_values.items()],
        figures={"p_values": p_values, "decreases": decreases},
        tables={
            "channels": table({"class": classes, "channel": channels, "band": band_names}, percent=window_percent),
            "clusters": _cluster_table(tests, channels, band_names, times[inside(times, window)].round(3)),
        },
        plot_data={
            **means,
            "channels": channels,
            "bands": band_names,
            "tests": tests,
            "times": times,
            "freqs": first_changes["freqs"],
            "window": window,
            "shown": (baseline[0], window[1] + _SHOWN_AFTER),
            "contrasts": contrasts,
        },
    )

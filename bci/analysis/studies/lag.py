"""``bci analyze lag``: the lagged correlation of a person's runs, and of a group."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import Results, require_length, require_span
from bci.analysis.methods.filters import resampled
from bci.analysis.methods.gamma_fit import PARAMETERS
from bci.analysis.methods.lag import (
    LAGS,
    MIN_SECONDS,
    RATE,
    SlowSignals,
    correlate_person,
    correlate_site,
    describe_correlation,
    group_test,
    slow_signals,
    with_gammas,
    with_mean,
)
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies.findings import Findings, Table, p_in_words, pick, table
from bci.analysis.studies.group import (
    People,
    common_names,
    first_person,
    fnirs_info,
    probe_description,
    reindexed,
    require_same,
)
from bci.analysis.studies.scalp import HB_RATE, note_missing_regressors, regress_scalp, task_design
from bci.spelling import option

_SCALP_BAND = (0.01, 0.5)  # Hz, in which the scalp regressors are fitted
_SPECTROGRAM_REACH = 0.6  # seconds: half of its window
_PEAK_KEYS = ("peak_band", "peak_lag_s", "peak_correlation", "p_value")
_SHORTEST_PLAUSIBLE_LAG = 2.0  # seconds
_MANY_MARKERS = 10
_MIN_RUN_SECONDS = 30.0  # of clean signal


def _good_samples(run: Run) -> np.ndarray:
    """The mask, at ``RATE``, of where both signals are clean."""
    n_times = int(run.seconds * RATE)
    return np.asarray(run.eeg.good_at(RATE, n_times, _SPECTROGRAM_REACH) & run.hb.good_at(RATE, n_times))


def _joined_signals(runs: Sequence[Run], request: Request, notes: list[str]) -> SlowSignals:
    """The ``slow_signals`` of the runs that have enough clean signal, joined end to end."""
    masks = [_good_samples(run) for run in runs]
    clean_seconds = [good.sum() / RATE for good in masks]
    usable_seconds = sum(seconds for seconds in clean_seconds if seconds >= _MIN_RUN_SECONDS or len(runs) == 1)
    require_length(usable_seconds, MIN_SECONDS, "A lagged correlation")
    by_run = []
    has_regressors = {}
    for run, good, seconds in zip(runs, masks, clean_seconds, strict=True):
        if seconds < _MIN_RUN_SECONDS:
            notes.append(f"{run.name} has under {_MIN_RUN_SECONDS:g} s of clean signal, and is left out.")
            continue
        recorded, regressed = regress_scalp(run, request.scalp, _SCALP_BAND, task_design(run, onsets=(), duration=0))
        has_regressors[run.name] = regressed is not None
        hb = resampled(recorded if regressed is None else regressed, HB_RATE, RATE, len(good))
        by_run.append(slow_signals(run.eeg.values, run.eeg.sfreq, hb, good))
    note_missing_regressors(has_regressors, request.scalp, notes)
    return SlowSignals(
        band_power=np.concatenate([signals.band_power for signals in by_run], axis=-1),
        spectrum=np.concatenate([signals.spectrum for signals in by_run], axis=-1),
        hb=np.concatenate([signals.hb for signals in by_run], axis=-1),
    )


def analyse_runs(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Results:
    """One person's result of ``lag`` at their strongest site, and for the group that of the mean of all sites."""
    searched = request.value("lags")
    require_span(searched, (LAGS[0], LAGS[-1]), "lags", 1)
    signals = _joined_signals(runs, request, notes)
    channels = runs[0].eeg.names
    pairs = runs[0].long_pairs
    result = correlate_person(signals, searched)
    for key, names in (("peak_channel", channels), ("peak_pair", pairs)):
        if result[key] is not None:
            result[key] = names[result[key]]
    if sum(len(run.markers) for run in runs) >= _MANY_MARKERS:
        notes.append(
            "The recording has many markers. If they are of a task, that moves both signals, and shows as coupling."
        )
    if request.scalp != "tcca" and any(run.aux.names for run in runs):
        notes.append(f"The breathing belt is not used. {option('scalp', 'tcca')} takes it out of the blood.")
    # The surrogates are all shifts, forwards and reversed. One for each searched lag contains the peak itself.
    n_searched = (searched[1] - searched[0] + 1 / RATE) * RATE
    return {
        **result,
        **probe_description(runs[0]),
        "channels": channels,
        "lowest_possible_p": n_searched / signals.band_power.shape[2] / 2,
        "mean_power": with_mean(signals.band_power)[-1],
        "mean_hbo": with_mean(signals.hb[0])[-1],
        "mean_site": correlate_site(signals, len(channels), len(pairs), searched),
    }


def _group_result(people: People, channels: list[str], pairs: list[str], request: Request) -> Results:
    """Average and test each person's mean over all channels and pairs, since no site has been chosen beforehand."""
    require_same(people, "bands", "bands")
    require_same(people, "chromophores", "chromophores")
    searched = request.value("lags")
    sites = [person["mean_site"] for person in people.values()]

    def mean(key: str) -> np.ndarray:
        return np.asarray(np.mean([site[key] for site in sites], axis=0))

    result = describe_correlation(mean("correlation"), mean("band_correlation"), mean("autocorrelation"), searched)
    n_freqs = min(len(site["freqs"]) for site in sites)
    result["freqs"] = sites[0]["freqs"][:n_freqs]
    for key in ("by_frequency", "by_frequency_deconvolved"):
        result[key] = np.mean([site[key][:, :n_freqs] for site in sites], axis=0)
    by_channel = [reindexed(person["by_channel"], person["channels"], channels) for person in people.values()]
    by_pair = [reindexed(person["by_pair"], person["pairs"], pairs) for person in people.values()]
    result["by_channel"] = np.nanmean(by_channel, axis=0)
    result["by_pair"] = np.nanmean(by_pair, axis=0)

    powers = [person["mean_power"] for person in people.values()]
    hbos = [person["mean_hbo"] for person in people.values()]
    test = group_test(powers, hbos, searched, request.permutations, request.seed)
    return result | test | {"peak_channel": None, "peak_pair": None}


def _tables(result: Results) -> dict[str, Table]:
    axes = {"chromophore": result["chromophores"], "band": result["bands"]}
    peak = result["peak_lag_index"]
    gammas = []
    for chromophore, fit in zip(result["chromophores"], result["gammas"], strict=True):
        gammas.append({"chromophore": chromophore, **pick(fit, *PARAMETERS, "gain", "explained")})
    return {
        "bands": table(
            axes, correlation=result["correlation"][..., peak], deconvolved=result["deconvolved"][..., peak]
        ),
        "curves": table({**axes, "lag_s": LAGS.tolist()}, **pick(result, "correlation", "deconvolved")),
        "channels": table({"channel": result["channels"], **axes}, correlation=result["by_channel"][..., peak]),
        "pairs": table({"pair": result["pairs"], **axes}, correlation=result["by_pair"][..., peak]),
        "gammas": gammas,
    }


def _summary(result: Results) -> list[str]:
    lines = [f"Coupling of HbO to the EEG's power: {p_in_words(result['p_value'])}"]
    if result["p_value"] <= ALPHA:
        extreme = "lowest" if result["peak_correlation"] < 0 else "highest"
        channel = result["peak_channel"] or "the mean of the channels"
        pair = result["peak_pair"] or "the mean of the pairs"
        lines.append(
            f"HbO is {extreme} {result['peak_lag_s']:.1f} s after {result['peak_band']} is strong "
            f"(r = {result['peak_correlation']:.2f}, {channel} with {pair})"
        )
    return lines


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    """The findings at one person's strongest site, or in the people's mean over all sites."""
    channels = common_names(people, "channels")
    pairs = common_names(people, "pairs")
    result: Results = first_person(people) | {"channels": channels, "pairs": pairs, "probe": fnirs_info(people, pairs)}
    if len(people) > 1:
        result |= _group_result(people, channels, pairs, request)
    result = with_gammas(result)
    result["peak_lag_index"] = int(np.abs(LAGS - result["peak_lag_s"]).argmin())
    result["peak_band_index"] = result["bands"].index(result["peak_band"])

    if result["p_value"] <= ALPHA and result["peak_lag_s"] < _SHORTEST_PLAUSIBLE_LAG:
        notes.append("The peak comes sooner than blood can answer. Movement or breathing may have moved both signals.")
    if len(people) == 1 and result["lowest_possible_p"] > ALPHA / 2:
        notes.append(
            f"In so short a recording p cannot fall under {result['lowest_possible_p']:.2f}. Record for longer, or "
            f"narrow {option('lags')}."
        )
    tables = _tables(result)
    if len(people) > 1:
        tables["people"] = [{"person": name, **pick(person, *_PEAK_KEYS)} for name, person in people.items()]
    return Findings(_summary(result), pick(result, *_PEAK_KEYS, "peak_channel", "peak_pair"), tables, result)

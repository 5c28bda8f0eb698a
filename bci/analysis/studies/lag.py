"""``bci analyze lag``."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods import lag as lagged
from bci.analysis.methods.arrays import Found, require_length, require_span
from bci.analysis.methods.filters import resampled
from bci.analysis.methods.gamma_fit import KEYS
from bci.analysis.methods.lag import LAGS, LEAST_SECONDS, RATE, SEARCHED, Series, with_mean
from bci.analysis.methods.statistics import ALPHA
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies import findings
from bci.analysis.studies.findings import Findings, People, chance, table
from bci.analysis.studies.trials import BLOOD_RATE, long_blood, long_names, probe_facts, remark_on_scalp, task_of

_BAND = (0.01, 0.5)  # Hz
_PEAK = ("peak_band", "peak_lag_s", "peak_correlation", "p_value")
_SOONEST, _MANY_MARKERS = 2.0, 10
_LEAST_RUN = 30.0  # clean seconds


def person(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Found:
    require_span(searched := request.options.get("lags", SEARCHED), (LAGS[0], LAGS[-1]), "lags", 1)
    goods = [r.eeg.good_at(RATE, count := int(r.seconds * RATE), 0.6) & r.blood.good_at(RATE, count) for r in runs]
    seconds = [good.sum() / RATE for good in goods]
    require_length(
        sum(own for own in seconds if own >= _LEAST_RUN or len(runs) == 1), LEAST_SECONDS, "A lagged correlation"
    )
    parts, is_removed = [], {}
    for run, good, clean in zip(runs, goods, seconds, strict=True):
        if clean < _LEAST_RUN:
            notes.append(f"{run.name} has under {_LEAST_RUN:g} s of clean signal, and is left out.")
            continue
        before, after = long_blood(run, request.scalp, _BAND, task_of(run, (), 0))
        blood, is_removed[run.name] = before if after is None else after, after is not None
        parts.append(
            lagged.series_of(run.eeg.values, run.eeg.sfreq, resampled(blood, BLOOD_RATE, RATE, len(good)), good)
        )
    remark_on_scalp(is_removed, request.scalp, notes)
    series = Series(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))
    channels, pairs, found = runs[0].eeg.names, long_names(runs[0]), lagged.lagged(series, searched)
    for key, names in (("peak_channel", channels), ("peak_pair", pairs)):
        found[key] = None if found[key] is None else names[found[key]]
    found["least_p"] = (searched[1] - searched[0] + 1 / RATE) * RATE / series.bands.shape[2] / 2
    if sum(len(run.markers) for run in runs) >= _MANY_MARKERS:
        notes.append(
            "The recording has many markers. If they are of a task, that moves both signals, and shows as coupling."
        )
    if request.scalp != "tcca" and any(run.aux.names for run in runs):
        notes.append("The breathing belt is not used. --scalp tcca takes it out of the blood.")
    means = {"power": with_mean(series.bands)[-1], "hbo": with_mean(series.blood[0])[-1]}
    overall = lagged.at_site(series, len(channels), len(pairs), searched)
    return found | means | probe_facts(runs[0]) | {"overall": overall, "channels": channels}


def _group(people: People, view: Found, request: Request) -> Found:
    """Of each person's mean over all channels and pairs, since no site has been chosen beforehand."""
    searched, each = request.options.get("lags", SEARCHED), [own["overall"] for own in people.values()]
    for key in ("bands", "chromophores"):
        findings.alike(people, key, key)
    n_freqs = min(len(own["freqs"]) for own in each)
    means = [
        np.mean([own[key] for own in each], axis=0) for key in ("correlation", "band_correlation", "autocorrelation")
    ]
    group = lagged.described(means[0], means[1], means[2], searched) | {"freqs": each[0]["freqs"][:n_freqs]}
    for key in ("by_frequency", "by_frequency_deconvolved"):
        group[key] = np.mean([own[key][:, :n_freqs] for own in each], axis=0)
    for key, names in (("by_channel", "channels"), ("by_pair", "pairs")):
        group[key] = np.nanmean([findings.spread(own[key], own[names], view[names]) for own in people.values()], axis=0)
    powers, hbos = ([own[key] for own in people.values()] for key in ("power", "hbo"))
    test = lagged.mismatched(powers, hbos, searched, request.permutations, request.seed)
    return group | test | {"peak_channel": None, "peak_pair": None}


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    view: Found = next(iter(people.values())) | {key: findings.common(people, key) for key in ("channels", "pairs")}
    view |= {"probe": findings.probe_of_all(people, view["pairs"])} | (
        _group(people, view, request) if len(people) > 1 else {}
    )
    view = lagged.with_gammas(view)
    if view["p_value"] <= ALPHA and view["peak_lag_s"] < _SOONEST:
        notes.append("The peak comes sooner than blood can answer. Movement or breathing may have moved both signals.")
    if len(people) == 1 and (least := view["least_p"]) > ALPHA / 2:
        notes.append(f"In so short a recording p cannot fall under {least:.2f}. Record for longer, or narrow --lags.")
    view["at"], view["band"] = int(np.abs(LAGS - view["peak_lag_s"]).argmin()), view["bands"].index(view["peak_band"])
    axes = {"chromophore": view["chromophores"], "band": view["bands"]}
    curves = {key: view[key] for key in ("correlation", "deconvolved")}
    gammas = [
        {"chromophore": name} | {key: own[key] for key in (*KEYS, "gain", "explained")}
        for name, own in zip(view["chromophores"], view["gammas"], strict=True)
    ]
    tables = {
        "bands": table(axes, **{key: own[..., view["at"]] for key, own in curves.items()}),
        "curves": table({**axes, "lag_s": LAGS.tolist()}, **curves),
        "channels": table({"channel": view["channels"], **axes}, correlation=view["by_channel"][..., view["at"]]),
        "pairs": table({"pair": view["pairs"], **axes}, correlation=view["by_pair"][..., view["at"]]),
        "gammas": gammas,
    }
    if len(people) > 1:
        tables["people"] = [{"person": name} | {key: own[key] for key in _PEAK} for name, own in people.items()]
    where = f"{view['peak_channel'] or 'the mean of the channels'} with {view['peak_pair'] or 'the mean of the pairs'}"
    peak = (
        f"HbO is {'lowest' if view['peak_correlation'] < 0 else 'highest'} {view['peak_lag_s']:.1f} s after "
        f"{view['peak_band']} is strong (r = {view['peak_correlation']:.2f}, {where})"
    )
    summary = [
        f"Coupling of HbO to the EEG's power: {chance(view['p_value'])}",
        *findings.if_real(view["p_value"], peak),
    ]
    return Findings(summary, {key: view[key] for key in (*_PEAK, "peak_channel", "peak_pair")}, tables, view)

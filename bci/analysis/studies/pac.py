"""``bci analyze pac``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.analysis.methods.arrays import Found, require_length, require_span
from bci.analysis.methods.filters import zero_phase
from bci.analysis.methods.pac import LEAST_SECONDS, PHASE_BAND, RATE, bands_for, coupling, envelopes, phases_of
from bci.analysis.methods.statistics import ALPHA, cluster_test, least_p
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies import findings
from bci.analysis.studies.findings import Findings, People, band_name, chance, members, table
from bci.analysis.studies.trials import (
    BLOOD_RATE,
    duration_of,
    long_blood,
    long_names,
    onsets_of,
    pooled,
    probe_facts,
    remark_on_scalp,
    task_of,
)
from bci.errors import InputError
from decoders.core.words import bands_of

BEFORE, AFTER = "before", "after"  # the scalp's blood and the breath are taken out
TITLES = {BEFORE: "As recorded", AFTER: "Without the scalp's blood and the breath"}
_MARGIN = 9.0  # seconds, over which the phase is spoilt by an edge or a jolt
_MOST_VALUES = 2 << 27  # of the envelopes, or of the surrogates: 2 GB


def _series(run: Run, request: Request, onsets: Sequence[np.ndarray], duration: float, bands: Any) -> Found:
    """The clean samples' amplitudes, phases by stage, and whether they are of the task."""
    band = request.options.get("phase_band", PHASE_BAND)
    require_span(band, (0.01, 1.8), "phase-band", 0.02)
    require_span((0, duration), (0, 3600), "duration", 1)
    times = np.arange(count := int(run.seconds * RATE)) / RATE
    good = run.eeg.good_at(RATE, count) & run.blood.good_at(RATE, count, _MARGIN)
    good &= (times > _MARGIN) & (times < run.seconds - _MARGIN)
    # The regressors pass two filters and the blood one, so the first must be flat across the phase's band.
    blood = long_blood(run, request.scalp, (band[0] / 2, band[1] * 1.6), task_of(run, onsets, duration))
    hbo = {stage: own[0] for stage, own in zip((BEFORE, AFTER), blood, strict=True) if own is not None}
    variances = [zero_phase(own, BLOOD_RATE, *band).var(axis=1) for own in hbo.values()]
    starts = np.r_[-np.inf, *onsets]
    return {
        "amplitudes": envelopes(run.eeg.values, run.eeg.sfreq, bands, count)[good],
        "phases": {stage: phases_of(own, BLOOD_RATE, band, count)[:, good] for stage, own in hbo.items()},
        "is_task": (times - starts[np.searchsorted(starts, times, "right") - 1] < duration)[good],
        "explained": float(np.mean(1 - variances[-1] / variances[0])),
    }


def person(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Found:
    own, channels, pairs = request.options, runs[0].eeg.names, long_names(runs[0])
    bands = bands_for(runs[0].eeg.sfreq, bands_of(own["bands"]) if "bands" in own else None)
    n_times, surrogates = sum(run.seconds for run in runs) * RATE, request.surrogates
    if len(channels) * len(bands) * max(3 * n_times, 4 * surrogates * len(pairs)) > _MOST_VALUES:
        raise InputError("So many channels and bands would take over 2 GB. Choose fewer with --channels or --bands.")
    has_task = "classes" in own or any(label == "block" for run in runs for _, label in run.markers)
    onsets = [[times] for times in pooled(onsets_of(runs, request, "block"))] if has_task else [[]] * len(runs)
    duration = duration_of(runs, [times[0] for times in onsets], request, 15.0, notes) if has_task else 15.0
    parts = [_series(run, request, times, duration, bands) for run, times in zip(runs, onsets, strict=True)]
    require_length(sum(len(part["is_task"]) for part in parts) / RATE, LEAST_SECONDS, "Coupling")
    is_removed = {run.name: AFTER in part["phases"] for run, part in zip(runs, parts, strict=True)}
    remark_on_scalp(is_removed, request.scalp, notes)
    found: dict[tuple[str, str], Found] = {}
    for stage in (BEFORE, AFTER):
        having = [part for part in parts if stage in part["phases"]]  # a run without regressors is not in the second
        if sum(len(part["is_task"]) for part in having) >= LEAST_SECONDS * RATE:
            amplitudes, is_task = (np.concatenate([part[key] for part in having]) for key in ("amplitudes", "is_task"))
            phases, periods = np.hstack([part["phases"][stage] for part in having]), _periods(is_task, has_task, notes)
            found |= {
                (stage, key): coupling(amplitudes[at], phases[:, at], surrogates, seed) for key, at in periods.items()
            }
    explained = [part["explained"] for part in parts if AFTER in part["phases"]]
    return probe_facts(runs[0]) | {"channels": channels, "bands": bands, "found": found, "explained": explained}


def _periods(is_task: np.ndarray, has_task: bool, notes: list[str]) -> dict[str, Any]:
    is_enough = min(is_task.sum(), (~is_task).sum()) >= LEAST_SECONDS * RATE / 2
    if has_task and not is_enough:
        notes.append(f"Task and rest are not compared: each needs {LEAST_SECONDS / 2:g} s. Check --duration.")
    return {"all": slice(None)} | ({"task": is_task, "rest": ~is_task} if is_enough else {})


def _peak(found: Found, view: Found) -> Found:
    channel, pair, band = found["peak"]
    where = {"peak_channel": view["channels"][channel], "peak_pair": view["pairs"][pair]}
    values = {key: found[key][found["peak"]] for key in ("index", "z")}
    return {"peak_band_hz": list(view["bands"][band]), "p_value": found["p_value"]} | where | values


def _group(people: People, view: Found, request: Request) -> tuple[dict[Any, Found], findings.Table]:
    """Everyone's mean, with clusters over EEG channels, pairs and bands. A channel that someone lacks counts as 0."""

    def stacked(which: Any, key: str) -> np.ndarray:
        rows = [
            (findings.spread(p["found"][which][key], p["channels"], view["channels"]), p["pairs"])
            for p in having[which]
        ]
        return np.array([findings.spread(values, pairs, view["pairs"], 1) for values, pairs in rows])

    # A stage is tested on those who have it, if they are most. Task and rest go together.
    every = [(stage, period) for stage in (BEFORE, AFTER) for period in ("all", "task", "rest")]
    having = {which: [own for own in people.values() if which in own["found"]] for which in every}
    shared = [which for which in every if len(having[which]) >= max(len(people) / 2, 2)]
    z = {which: np.nan_to_num(stacked(which, "z")) for which in shared}
    tested = {which: (z[which], 1) for which in shared if which[1] == "all"}
    tested |= {(s, "task - rest"): (z[s, "task"] - z[s, "rest"], 0) for s, period in shared if period == "task"}
    adjacency = (findings.adjacency_of(findings.cap_of(view["channels"])), findings.adjacency_of(view["probe"]), True)
    means: dict[Any, Found] = {which: {"z": own.mean(axis=0)} for which, own in z.items()}
    for which, own in means.items():
        for key in ("index", "profiles"):
            values = stacked(which, key)
            own[key] = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    rows = []
    for which, (values, tail) in tested.items():
        clusters = cluster_test(values, None, adjacency, request.permutations, request.seed, tail=tail)
        real = np.any([np.zeros(values.shape[1:]), *(c["mask"] for c in clusters if c["p_value"] <= ALPHA)], axis=0)
        peak = np.unravel_index(np.argmax(values.mean(axis=0) + 1e6 * real), real.shape)
        means.setdefault(which, {"z": values.mean(axis=0)}).update(p_value=least_p(clusters), peak=peak, real=real)
        rows += [
            {"stage": which[0], "period": which[1], "t_sum": own["t_sum"], "p_value": own["p_value"]}
            | {"band": band_name(((bands := members(own["mask"], 2, view["bands"]))[0][0], bands[-1][1]))}
            | {key: members(own["mask"], axis, view[key], most=True) for axis, key in enumerate(("channels", "pairs"))}
            for own in findings.listed(clusters)
        ]
    return means, rows


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    view: Found = next(iter(people.values())) | {key: findings.common(people, key) for key in ("channels", "pairs")}
    view |= {"bands": findings.alike(people, "bands", "bands"), "probe": findings.probe_of_all(people, view["pairs"])}
    axes = {"channel": view["channels"], "pair": view["pairs"], "band": [*map(band_name, view["bands"])]}
    tables: dict[str, findings.Table] = {}
    if len(people) > 1:
        view["found"], tables["clusters"] = _group(people, view, request)
        tables["people"] = [
            {"person": name, "stage": stage} | _peak(found, own)
            for name, own in people.items()
            for (stage, period), found in own["found"].items()
            if period == "all"
        ]
    notes += findings.too_few(people)
    found = view["found"]
    tables["coupling"] = [
        {"stage": stage, "period": period} | row
        for (stage, period), own in found.items()
        if "index" in own
        for row in table(
            axes, index=own["index"], z=own["z"], **({"p_value": own["p_values"]} if len(people) == 1 else {})
        )
    ]
    peaks = {stage: _peak(own, view) for (stage, period), own in found.items() if period == "all"}
    summary = []
    for stage, own in peaks.items():
        where = f"Strongest at {band_name(own['peak_band_hz'])}, in {own['peak_channel']} with {own['peak_pair']}"
        summary.append(
            ". ".join([f"{TITLES[stage]}: {chance(own['p_value'])}", *findings.if_real(own["p_value"], where)])
        )
    shares = [share for own in people.values() for share in own["explained"]]
    last, explained = [*peaks][-1], np.mean(shares or 0)
    if last == BEFORE and peaks[last]["p_value"] <= ALPHA:
        summary.append("Breathing and the scalp's blood have not been taken out, and may be what couples")
    periods = {period: own["p_value"] for (stage, period), own in found.items() if stage == last and "p_value" in own}
    summary += [f"{period.capitalize()}: {chance(p_value)}" for period, p_value in periods.items() if period != "all"]
    figures = peaks[last] | {BEFORE: peaks[BEFORE], AFTER: peaks.get(AFTER), "p_values": periods}
    return Findings(
        summary, figures | {"explained": explained if last == AFTER else None}, tables, view | {"explained": explained}
    )

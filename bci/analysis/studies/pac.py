"""``bci analyze pac``: the phase-amplitude coupling of a person's runs, and its cluster tests over people.

Coupling is measured at two stages: ``BEFORE`` and ``AFTER`` the scalp's blood flow and the breath are regressed out.
Each has the period "all", and with a task also "task" and "rest". A stage with a period is called a condition.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bci.analysis.methods.arrays import Results, require_length, require_span
from bci.analysis.methods.filters import zero_phase
from bci.analysis.methods.pac import MIN_SECONDS, RATE, amplitude_bands, coupling, envelopes, hb_phases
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
    pick,
    table,
)
from bci.analysis.studies.group import (
    People,
    adjacency_of,
    common_names,
    eeg_info,
    first_person,
    fnirs_info,
    note_small_group,
    probe_description,
    reindexed,
    require_same,
)
from bci.analysis.studies.scalp import HB_RATE, note_missing_regressors, regress_scalp, task_design
from bci.analysis.studies.trials import find_onsets, pooled, task_duration
from bci.errors import InputError
from bci.spelling import option
from decoders.core.words import bands_of

BEFORE = "before"
AFTER = "after"
STAGE_TITLES = {BEFORE: "As recorded", AFTER: "Without the scalp's blood and the breath"}
_DURATION = 15.0  # seconds, unless the recording tells
_MARGIN = 9.0  # seconds, over which the phase is spoilt by an edge or a jolt
_MAX_VALUES = 2**28  # of the envelopes, or of the surrogates: 2 GB

_Condition = tuple[str, str]  # stage and period


class _RunSignals(NamedTuple):
    """The clean samples of one run, at ``RATE``."""

    amplitudes: np.ndarray  # (n_times, n_channels, n_bands)
    phases: dict[str, np.ndarray]  # (n_pairs, n_times) by stage. A run without scalp regressors has only the first
    is_task: np.ndarray  # (n_times,)
    explained: float  # the share of HbO's variance in the phase's band that the regression takes out


def _run_signals(
    run: Run, request: Request, onsets: Sequence[np.ndarray], duration: float, bands: Sequence[Span]
) -> _RunSignals:
    """Prepare one run. ``onsets`` holds one array, or none if there is no task."""
    phase_band = request.value("phase_band")
    require_span(phase_band, (0.01, 1.8), "phase_band", 0.02)
    require_span((0, duration), (0, 3600), "duration", 1)
    n_times = int(run.seconds * RATE)
    times = np.arange(n_times) / RATE
    good = run.eeg.good_at(RATE, n_times) & run.hb.good_at(RATE, n_times, _MARGIN)
    good &= (times > _MARGIN) & (times < run.seconds - _MARGIN)

    # The regressors pass two filters and HbO one, so the first must be flat across the phase's band.
    wider_band = (phase_band[0] / 2, phase_band[1] * 1.6)
    recorded, regressed = regress_scalp(run, request.scalp, wider_band, task_design(run, onsets, duration))
    hbo_by_stage = {BEFORE: recorded[0]}
    if regressed is not None:
        hbo_by_stage[AFTER] = regressed[0]
    variances = [zero_phase(hbo, HB_RATE, *phase_band).var(axis=1) for hbo in hbo_by_stage.values()]

    starts = np.r_[-np.inf, *onsets]
    latest_start = starts[np.searchsorted(starts, times, "right") - 1]
    return _RunSignals(
        amplitudes=envelopes(run.eeg.values, run.eeg.sfreq, bands, n_times)[good],
        phases={stage: hb_phases(hbo, HB_RATE, phase_band, n_times)[:, good] for stage, hbo in hbo_by_stage.items()},
        is_task=(times - latest_start < duration)[good],
        explained=float(np.mean(1 - variances[-1] / variances[0])),
    )


def _require_memory(runs: Sequence[Run], n_bands: int, surrogates: int) -> None:
    n_envelope_values = 3 * sum(run.seconds for run in runs) * RATE  # of one channel and band, with their copies
    n_surrogate_values = 4 * surrogates * len(runs[0].long_pairs)
    if len(runs[0].eeg.names) * n_bands * max(n_envelope_values, n_surrogate_values) > _MAX_VALUES:
        raise InputError(
            "So many channels and bands would take over 2 GB. Choose fewer with "
            f"{option('channels')} or {option('bands')}."
        )


def _has_task(runs: Sequence[Run], request: Request) -> bool:
    labels = {label for run in runs for _, label in run.markers}
    return "classes" in request.options or "block" in labels


def _periods(is_task: np.ndarray, has_task: bool, notes: list[str]) -> dict[str, Any]:
    """An index to the samples of each period. Task and rest are there only if both are long enough."""
    if min(is_task.sum(), (~is_task).sum()) >= MIN_SECONDS * RATE / 2:
        return {"all": slice(None), "task": is_task, "rest": ~is_task}
    if has_task:
        notes.append(f"Task and rest are not compared: each needs {MIN_SECONDS / 2:g} s. Check {option('duration')}.")
    return {"all": slice(None)}


def _clean_seconds(by_run: Sequence[_RunSignals]) -> float:
    return sum(len(signals.is_task) for signals in by_run) / RATE


def analyse_runs(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Results:
    """One person's ``coupling`` in each condition, from the clean samples of all their runs."""
    given_bands = bands_of(request.options["bands"]) if "bands" in request.options else None
    bands = amplitude_bands(runs[0].eeg.sfreq, given_bands)
    _require_memory(runs, len(bands), request.surrogates)
    has_task = _has_task(runs, request)
    if has_task:
        onsets = pooled(find_onsets(runs, request, "block"))
        duration = task_duration(runs, onsets, request, _DURATION, notes)
        by_run = [_run_signals(run, request, [times], duration, bands) for run, times in zip(runs, onsets, strict=True)]
    else:
        by_run = [_run_signals(run, request, [], _DURATION, bands) for run in runs]
    require_length(_clean_seconds(by_run), MIN_SECONDS, "Coupling")
    has_regressors = {run.name: AFTER in signals.phases for run, signals in zip(runs, by_run, strict=True)}
    note_missing_regressors(has_regressors, request.scalp, notes)

    by_condition = {}
    for stage in (BEFORE, AFTER):
        at_stage = [signals for signals in by_run if stage in signals.phases]
        if _clean_seconds(at_stage) < MIN_SECONDS:
            continue
        amplitudes = np.concatenate([signals.amplitudes for signals in at_stage])
        phases = np.hstack([signals.phases[stage] for signals in at_stage])
        is_task = np.concatenate([signals.is_task for signals in at_stage])
        for period, samples in _periods(is_task, has_task, notes).items():
            by_condition[stage, period] = coupling(amplitudes[samples], phases[:, samples], request.surrogates, seed)
    return probe_description(runs[0]) | {
        "channels": runs[0].eeg.names,
        "bands": bands,
        "by_condition": by_condition,
        "explained": [signals.explained for signals in by_run if AFTER in signals.phases],
    }


def _stacked(people: Sequence[Results], condition: _Condition, key: str, labels: Results) -> np.ndarray:
    """One measure as (n_people, n_channels, n_pairs, ...) over the group's ``labels``. What someone lacks is NaN."""
    by_person = []
    for person in people:
        values = reindexed(person["by_condition"][condition][key], person["channels"], labels["channels"])
        by_person.append(reindexed(values, person["pairs"], labels["pairs"], axis=1))
    return np.array(by_person)


def _group_means(people: People, labels: Results) -> tuple[dict[_Condition, Results], dict[_Condition, np.ndarray]]:
    """The people's mean in each condition, and each person's z there. A channel that someone lacks has a z of 0.

    A condition is averaged over those who have it, if they are at least half. Task and rest go together.
    """
    means = {}
    z_by_person = {}
    for condition in product((BEFORE, AFTER), ("all", "task", "rest")):
        having = [person for person in people.values() if condition in person["by_condition"]]
        if len(having) < max(len(people) / 2, 2):
            continue
        z_by_person[condition] = np.nan_to_num(_stacked(having, condition, "z", labels))
        means[condition] = {"z": z_by_person[condition].mean(axis=0)}
        for key in ("index", "profiles"):
            values = _stacked(having, condition, key, labels)
            means[condition][key] = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    return means, z_by_person


def _cluster_row(condition: _Condition, cluster: Results, labels: Results) -> Results:
    stage, period = condition
    bands = cluster_members(cluster["mask"], 2, labels["bands"])
    return {
        "stage": stage,
        "period": period,
        "t_sum": cluster["t_sum"],
        "p_value": cluster["p_value"],
        "band": band_name((bands[0][0], bands[-1][1])),
        "channels": cluster_members(cluster["mask"], 0, labels["channels"], by_share=True),
        "pairs": cluster_members(cluster["mask"], 1, labels["pairs"], by_share=True),
    }


def _group_result(people: People, labels: Results, request: Request) -> tuple[dict[_Condition, Results], Table]:
    """The people's mean in each condition, with cluster tests over channels, pairs and bands, and their table.

    The whole recording is tested for z above 0. Task against rest is tested on both sides, as a further period.
    """
    by_condition, z_by_person = _group_means(people, labels)
    tested = {condition: z for condition, z in z_by_person.items() if condition[1] == "all"}
    for stage, period in z_by_person:
        if period == "task":
            tested[stage, "task - rest"] = z_by_person[stage, "task"] - z_by_person[stage, "rest"]

    adjacency = (adjacency_of(eeg_info(labels["channels"])), adjacency_of(labels["probe"]), True)
    rows = []
    for condition, z in tested.items():
        tail = 1 if condition[1] == "all" else 0
        clusters = cluster_test(z, None, adjacency, request.permutations, request.seed, tail=tail)
        mean_z = z.mean(axis=0)
        significant = np.zeros(mean_z.shape, bool)
        for cluster in clusters:
            if cluster["p_value"] <= ALPHA:
                significant |= cluster["mask"]
        candidates = np.where(significant, mean_z, -np.inf) if significant.any() else mean_z
        by_condition.setdefault(condition, {"z": mean_z}).update(
            p_value=smallest_p(clusters),
            peak=np.unravel_index(np.argmax(candidates), mean_z.shape),
            significant=significant,
        )
        rows += [_cluster_row(condition, cluster, labels) for cluster in listed_clusters(clusters)]
    return by_condition, rows


def _peaks(result: Results) -> dict[str, Results]:
    """The strongest coupling over the whole recording, at each stage of a person's or the group's result."""
    peaks = {}
    for (stage, period), measured in result["by_condition"].items():
        if period == "all":
            channel, pair, band = measured["peak"]
            peaks[stage] = {
                "peak_band_hz": list(result["bands"][band]),
                "p_value": measured["p_value"],
                "peak_channel": result["channels"][channel],
                "peak_pair": result["pairs"][pair],
                "index": measured["index"][channel, pair, band],
                "z": measured["z"][channel, pair, band],
            }
    return peaks


def _people_table(people: People) -> Table:
    rows = []
    for name, person in people.items():
        for stage, peak in _peaks(person).items():
            rows.append({"person": name, "stage": stage, **peak})
    return rows


def _coupling_table(result: Results) -> Table:
    """Every index and z. Only one person has a p-value for each."""
    band_names = [band_name(band) for band in result["bands"]]
    axes = {"channel": result["channels"], "pair": result["pairs"], "band": band_names}
    rows = []
    for (stage, period), measured in result["by_condition"].items():
        if "index" not in measured:  # task against rest
            continue
        columns = pick(measured, "index", "z")
        if "p_values" in measured:
            columns["p_value"] = measured["p_values"]
        rows += table({"stage": [stage], "period": [period], **axes}, **columns)
    return rows


def _summary(peaks: Mapping[str, Results], p_values: Mapping[str, float]) -> list[str]:
    lines = []
    for stage, peak in peaks.items():
        line = f"{STAGE_TITLES[stage]}: {p_in_words(peak['p_value'])}"
        if peak["p_value"] <= ALPHA:
            band = band_name(peak["peak_band_hz"])
            line += f". Strongest at {band}, in {peak['peak_channel']} with {peak['peak_pair']}"
        lines.append(line)
    if AFTER not in peaks and peaks[BEFORE]["p_value"] <= ALPHA:
        lines.append("Breathing and the scalp's blood have not been taken out, and may be what couples")
    for period, p_value in p_values.items():
        if period != "all":
            lines.append(f"{period.capitalize()}: {p_in_words(p_value)}")
    return lines


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    """The findings of one person or of the group. The headline is that after the scalp regression, if there is one."""
    channels = common_names(people, "channels")
    pairs = common_names(people, "pairs")
    bands = require_same(people, "bands", "bands")
    labels = {"channels": channels, "pairs": pairs, "bands": bands, "probe": fnirs_info(people, pairs)}
    result: Results = first_person(people) | labels
    tables = {}
    if len(people) > 1:
        result["by_condition"], tables["clusters"] = _group_result(people, labels, request)
        tables["people"] = _people_table(people)
    tables["coupling"] = _coupling_table(result)
    note_small_group(people, notes)

    peaks = _peaks(result)
    last_stage = AFTER if AFTER in peaks else BEFORE
    p_values = {}
    for (stage, period), measured in result["by_condition"].items():
        if stage == last_stage and "p_value" in measured:
            p_values[period] = measured["p_value"]
    shares = [share for person in people.values() for share in person["explained"]]
    result["explained"] = np.mean(shares) if last_stage == AFTER else None
    figures = peaks[last_stage] | {
        BEFORE: peaks[BEFORE],
        AFTER: peaks.get(AFTER),
        "p_values": p_values,
        "explained": result["explained"],
    }
    return Findings(_summary(peaks, p_values), figures, tables, result)

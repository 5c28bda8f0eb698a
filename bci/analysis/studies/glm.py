"""``bci analyze glm``: the linear model of a person's runs, and t-tests of the people's effects."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import Results, require_span, require_word
from bci.analysis.methods.filters import resampled
from bci.analysis.methods.glm import DURATION, RATE, RESPONSE_KEYS, GlmRun, contrast_weights, fit_runs
from bci.analysis.methods.responses import BASES
from bci.analysis.methods.statistics import ALPHA, false_discovery, t_test
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies.findings import Findings, pick, table
from bci.analysis.studies.group import (
    People,
    common_names,
    first_person,
    fnirs_info,
    probe_description,
    reindexed,
    require_same,
)
from bci.analysis.studies.scalp import HB_RATE, note_missing_regressors, scalp_regressors, task_design
from bci.analysis.studies.trials import Onsets, check_trial_count, find_onsets, pooled, task_duration

_SCALP_BAND = (0.01, 0.5)  # Hz, in which the scalp regressors are chosen
_CLEAN_SPAN = (4, 6)  # seconds after its onset in which a trial must be clean to be counted
_ESTIMATES = ("effect", "low", "high", "t", "p_value")


def _count_trials(runs: Sequence[Run], onsets: Onsets, notes: list[str]) -> dict[str, int]:
    """The number of clean trials of each class."""
    counts = dict.fromkeys(onsets, 0)
    for name, by_run in onsets.items():
        for run, times in zip(runs, by_run, strict=True):
            counts[name] += sum(run.hb.is_clean(time + _CLEAN_SPAN[0], time + _CLEAN_SPAN[1]) for time in times)
        check_trial_count(counts[name], by_run, name, notes)
    return counts


def _glm_run(run: Run, rate: float, onsets: Sequence[np.ndarray], regressors: np.ndarray | None) -> GlmRun:
    """A run at the model's rate, with each chromophore of each long pair as one channel."""
    n_times = int(run.seconds * rate)
    values = resampled(run.hb.values[:, : len(run.long_pairs)], run.hb.sfreq, rate, n_times).reshape(-1, n_times)
    if regressors is None:
        nuisance = np.empty((len(values), 0, n_times))
    else:
        nuisance = resampled(regressors, HB_RATE, rate, n_times).reshape(len(values), 1, n_times)
    return GlmRun(values, nuisance, run.hb.good_at(rate, n_times), onsets)


def analyse_runs(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Results:
    """One person's result of ``glm``, with the estimates as (n_contrasts, n_chromophores, n_pairs, ...)."""
    onsets = find_onsets(runs, request)
    duration = task_duration(runs, pooled(onsets), request, DURATION, notes)
    basis = request.value("basis")
    fit = request.value("fit")
    noise = request.value("noise")
    require_word(basis, BASES, "basis")
    require_span((0, duration), (0, 300), "duration", 0.1)
    contrasts = contrast_weights(list(onsets), request.contrasts)
    n_trials = _count_trials(runs, onsets, notes)

    rate = min(RATE, *(run.hb.sfreq for run in runs))
    glm_runs = []
    has_regressors = {}
    for index, run in enumerate(runs):
        run_onsets = [by_run[index] for by_run in onsets.values()]
        regressors = scalp_regressors(run, request.scalp, _SCALP_BAND, task_design(run, run_onsets, duration, basis))
        glm_runs.append(_glm_run(run, rate, run_onsets, regressors))
        has_regressors[run.name] = regressors is not None
    note_missing_regressors(has_regressors, request.scalp, notes)

    result = fit_runs(glm_runs, rate, contrasts, duration, basis, fit, noise)
    for key in (*_ESTIMATES, *RESPONSE_KEYS.values()):
        result[key] = result[key].reshape(len(contrasts), -1, len(runs[0].long_pairs), *result[key].shape[2:])
    return result | probe_description(runs[0]) | {"n_trials": n_trials, "duration": duration, "basis": basis}


def _by_person(people: People, key: str, pairs: Sequence[str]) -> np.ndarray:
    return np.array([reindexed(person[key], person["pairs"], pairs, axis=2) for person in people.values()])


def _rankings(result: Results) -> list[np.ndarray]:
    """The pairs' order for each contrast, by HbO: of a class the clearest rise first, of a difference either sign."""
    rankings = []
    for name, t in zip(result["contrasts"], np.nan_to_num(result["t"][:, 0]), strict=True):
        is_class = name in result["n_trials"]
        rankings.append(np.argsort(-t if is_class else -np.abs(t), kind="stable"))
    return rankings


def _describe_contrast(result: Results, index: int) -> tuple[Results, str]:
    """One contrast's headline figures and its line of the summary: its best pair, and how many go up and down."""
    name = result["contrasts"][index]
    peak = result["rankings"][index][0]
    figures = {"contrast": name, "pair": result["pairs"][peak]}
    for key in (*_ESTIMATES, "q_value"):
        figures[key] = result[key][index, 0, peak]

    counts = []
    for row, chromophore in enumerate(result["chromophores"]):
        significant_t = result["t"][index, row][result["q_value"][index, row] <= ALPHA]
        n_up = (significant_t > 0).sum()
        n_down = (significant_t < 0).sum()
        figures[f"n_{chromophore.lower()}_up"] = n_up
        figures[f"n_{chromophore.lower()}_down"] = n_down
        counts.append(f"{chromophore} is higher in {n_up} and lower in {n_down}")
    line = f"{name}: of {len(result['pairs'])} pairs, {'; '.join(counts)} (q ≤ 0.05)"
    if figures["q_value"] <= ALPHA:
        line += f". HbO stands out most at {figures['pair']}, by {figures['effect']:+.2f} µM"
    return figures, line


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    """The findings of one person's model, or of t-tests over the people's effects."""
    contrasts = require_same(people, "contrasts", "classes")
    pairs = common_names(people, "pairs")
    require_same(people, "duration", "task's lengths")
    chromophores = require_same(people, "chromophores", "chromophores")
    axes = {"contrast": contrasts, "chromophore": chromophores, "pair": pairs}
    result: Results = first_person(people) | {"pairs": pairs, "probe": fnirs_info(people, pairs)}
    tables = {}
    if len(people) > 1:
        effects = _by_person(people, "effect", pairs)
        result |= t_test(effects)
        responses = t_test(_by_person(people, "response", pairs))
        result |= {name: responses[key] for key, name in RESPONSE_KEYS.items()}
        tables["people"] = table({"person": list(people), **axes}, effect=effects)
    result["q_value"] = false_discovery(result["p_value"])
    result["rankings"] = _rankings(result)

    tables["pairs"] = table(axes, **pick(result, *_ESTIMATES, "q_value"))
    tables["responses"] = table({**axes, "time_s": result["times"].tolist()}, **pick(result, *RESPONSE_KEYS.values()))
    summary = []
    by_contrast = []
    for index in range(len(contrasts)):
        figures, line = _describe_contrast(result, index)
        by_contrast.append(figures)
        summary.append(line)
    return Findings(summary, {"contrasts": by_contrast}, tables, result)

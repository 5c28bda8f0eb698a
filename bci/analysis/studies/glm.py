"""``bci analyze glm``."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import Found, require_span, require_word
from bci.analysis.methods.filters import resampled
from bci.analysis.methods.glm import CURVES, DURATION, RATE, Part, contrasts_of, fit_parts
from bci.analysis.methods.responses import BASES
from bci.analysis.methods.statistics import ALPHA, false_discovery, mean_test
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies import findings
from bci.analysis.studies.findings import Findings, People, table
from bci.analysis.studies.trials import (
    BLOOD_RATE,
    count_trials,
    duration_of,
    long_names,
    onsets_of,
    pooled,
    probe_facts,
    remark_on_scalp,
    systemic,
    task_of,
)
from decoders.core.words import word_of

_BAND = (0.01, 0.5)  # Hz, in which the regressors of the scalp are chosen
_ESTIMATES = ("effect", "low", "high", "t", "p_value")


def person(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Found:
    own, onsets, names = request.options, onsets_of(runs, request), long_names(runs[0])
    duration = duration_of(runs, pooled(onsets), request, DURATION, notes)
    basis = word_of(own.get("basis", "canonical"))
    require_word(basis, BASES, "basis")
    require_span((0, duration), (0, 300), "duration", 0.1)
    contrasts, rate = contrasts_of(list(onsets), request.contrasts), min(RATE, *(run.blood.sfreq for run in runs))
    counts, parts, is_removed = {}, [], {}
    for name, by_run in onsets.items():
        counts[name] = sum(r.blood.holds(t + 4, t + 6) for r, times in zip(runs, by_run, strict=True) for t in times)
        count_trials(counts[name], sum(map(len, by_run)), name, notes)
    for run, times in zip(runs, zip(*onsets.values(), strict=True), strict=True):
        count = int(run.seconds * rate)
        nuisance = systemic(run, request.scalp, _BAND, task_of(run, times, duration, basis))
        values = resampled(run.blood.values[:, : len(names)], run.blood.sfreq, rate, count).reshape(-1, count)
        others = values[:, :0] if nuisance is None else resampled(nuisance, BLOOD_RATE, rate, count)
        others = others.reshape(len(values), int(nuisance is not None), count)
        parts.append(Part(values, others, run.blood.good_at(rate, count), times))
        is_removed[run.name] = nuisance is not None
    remark_on_scalp(is_removed, request.scalp, notes)
    found = fit_parts(
        parts, rate, contrasts, duration, basis, word_of(own.get("fit", "robust")), word_of(own.get("noise", "ar"))
    )
    by_pair = {
        key: found[key].reshape(len(contrasts), -1, len(names), *found[key].shape[2:])
        for key in (*_ESTIMATES, *CURVES.values())
    }
    facts = probe_facts(runs[0]) | {"n_trials": counts, "duration": duration, "basis": basis}
    return found | by_pair | facts


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    contrasts, pairs = findings.alike(people, "contrasts", "classes"), findings.common(people, "pairs")
    findings.alike(people, "duration", "task's lengths")
    view, tables = dict(next(iter(people.values()))), {}
    axes = {"contrast": contrasts, "chromophore": findings.alike(people, "chromophores", "chromophores"), "pair": pairs}
    if len(people) > 1:
        effects, curves = (
            np.array([findings.spread(own[key], own["pairs"], pairs, 2) for own in people.values()])
            for key in ("effect", "response")
        )
        courses = mean_test(curves)
        view |= mean_test(effects) | {name: courses[key] for key, name in CURVES.items()}
        tables["people"] = table({"person": list(people), **axes}, effect=effects)
    view |= {"q_value": false_discovery(view["p_value"]), "pairs": pairs, "probe": findings.probe_of_all(people, pairs)}
    summary, strongest = [], []
    # A class's pairs rank by their rise, and a difference's by its size.
    hbo = np.nan_to_num(view["t"][:, 0])
    view["ranks"] = [
        np.argsort(-(t if name in view["n_trials"] else abs(t)), kind="stable")
        for name, t in zip(contrasts, hbo, strict=True)
    ]
    for at, name in enumerate(contrasts):
        t, active = np.nan_to_num(view["t"][at]), view["q_value"][at] <= ALPHA
        peak, (up, down) = view["ranks"][at][0], ((active & (sign * t > 0)).sum(axis=1) for sign in (1, -1))
        own = {"contrast": name, "pair": pairs[peak]} | {
            key: view[key][at, 0, peak] for key in (*_ESTIMATES, "q_value")
        }
        counted = list(zip(view["chromophores"], up, down, strict=True))
        for kind, n_up, n_down in counted:
            own |= {f"n_{kind.lower()}_up": n_up, f"n_{kind.lower()}_down": n_down}
        strongest.append(own)
        counts = "; ".join(f"{kind} is higher in {n_up} and lower in {n_down}" for kind, n_up, n_down in counted)
        clearest = f"HbO stands out most at {pairs[peak]}, by {own['effect']:+.2f} µM"
        summary.append(
            ". ".join(
                [f"{name}: of {len(pairs)} pairs, {counts} (q ≤ 0.05)", *findings.if_real(own["q_value"], clearest)]
            )
        )
    tables["pairs"] = table(axes, **{key: view[key] for key in (*_ESTIMATES, "q_value")})
    tables["responses"] = table(
        {**axes, "time_s": view["times"].tolist()}, **{key: view[key] for key in CURVES.values()}
    )
    return Findings(summary, {"contrasts": strongest}, tables, view)

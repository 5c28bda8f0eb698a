"""``bci analyze assr``."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import Found, require_span
from bci.analysis.methods.assr import AFTER, BEFORE, assr
from bci.analysis.methods.statistics import above_zero
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies import findings
from bci.analysis.studies.findings import Findings, People, chance, table
from bci.analysis.studies.trials import epochs_of, onsets_of, pooled

_MARGIN = 0.25  # seconds, for the filter
_MEASURES = ("amplitude", "coherence", "z", "rise_percent")


def person(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Found:
    duration, frequency = request.options.get("duration", 0.5), request.options.get("frequency", 40.0)
    require_span((0, duration), (0, 60), "duration", 0.2)
    span = (-BEFORE - _MARGIN, duration + AFTER + _MARGIN)
    epochs = epochs_of(runs, pooled(onsets_of(runs, request, "clicks")), span, (-BEFORE, duration), "", notes)
    found = assr(
        epochs,
        runs[0].eeg.sfreq,
        span[0],
        frequency=frequency,
        duration=duration,
        permutations=request.permutations,
        seed=seed,
    )
    if found["is_steady"]:
        notes.append(
            "The EEG is in step with the markers before the sounds too, so that part is taken off the response."
        )
    count = round((BEFORE + duration + AFTER) / np.diff(found["times"])[0]) - 1  # the same at any rate
    found |= {key: found[key][..., :count] for key in ("times", "percent", "evoked")}
    return found | {
        "channels": runs[0].eeg.names,
        "n_trials": len(epochs),
        "duration": duration,
        "frequency": frequency,
    }


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    channels, first = findings.common(people, "channels"), next(iter(people.values()))
    each = {
        key: np.array([findings.spread(own[key], own["channels"], channels) for own in people.values()])
        for key in (*_MEASURES, "percent", "evoked", "spectrum")
    }
    view: Found = first | {key: np.nanmean(own, axis=0) for key, own in each.items()} | {"channels": channels}
    if len(people) > 1:
        for key, own in (("p_values", each["z"]), ("rise_p_values", np.log1p(each["rise_percent"] / 100))):
            view[key] = above_zero(np.nan_to_num(own), request.permutations, request.seed)
    peak, p_value = int(view["z"].argmax()), float(view["p_values"].min())
    notes += findings.too_few(people)
    clearest = (
        f"Clearest at {channels[peak]}: {view['amplitude'][peak]:.2f} µV, with a coherence of "
        f"{view['coherence'][peak]:.2f} between trials"
    )
    summary = [
        f"Response locked to the sound at {first['frequency']:g} Hz: {chance(p_value)}",
        *findings.if_real(p_value, clearest),
        f"Rise of the band's amplitude, locked or not: {chance(view['rise_p_values'].min())}",
    ]
    rows = table(
        {"channel": channels},
        **{key: view[key] for key in _MEASURES},
        p_value=view["p_values"],
        rise_p_value=view["rise_p_values"],
    )
    figures = {key: rows[peak][key] for key in ("amplitude", "coherence")}
    figures |= {"p_value": p_value, "rise_p_value": view["rise_p_values"].min(), "peak_channel": channels[peak]}
    return Findings(summary, figures, {"channels": rows}, view | {"peak": peak})

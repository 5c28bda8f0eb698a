"""``bci analyze assr``: the auditory steady-state response of a person's runs, and of a group."""

from collections.abc import Sequence

import numpy as np

from bci.analysis.methods.arrays import Results, require_span
from bci.analysis.methods.assr import AFTER, BEFORE, assr
from bci.analysis.methods.statistics import ALPHA, sign_flip_test
from bci.analysis.request import Request
from bci.analysis.runs import Run
from bci.analysis.studies.findings import Findings, p_in_words, pick, table
from bci.analysis.studies.group import People, common_names, first_person, note_small_group, reindexed
from bci.analysis.studies.trials import eeg_epochs, find_onsets, pooled

_FILTER_MARGIN = 0.25  # seconds at either end of an epoch
_MEASURES = ("amplitude", "coherence", "z", "rise_percent")


def analyse_runs(runs: Sequence[Run], request: Request, seed: int, notes: list[str]) -> Results:
    """One person's result of ``assr``, over the sounds of all their runs."""
    duration = request.options.get("duration", 0.5)
    frequency = request.value("frequency")
    require_span((0, duration), (0, 60), "duration", 0.2)
    span = (-BEFORE - _FILTER_MARGIN, duration + AFTER + _FILTER_MARGIN)
    onsets = pooled(find_onsets(runs, request, "clicks"))
    epochs = eeg_epochs(runs, onsets, span, (-BEFORE, duration), "", notes)
    result = assr(
        epochs,
        runs[0].eeg.sfreq,
        span[0],
        frequency=frequency,
        duration=duration,
        permutations=request.permutations,
        seed=seed,
    )
    if result["is_steady"]:
        notes.append(
            "The EEG is in step with the markers before the sounds too, so that part is taken off the response."
        )
    # The time courses are cut to a length that is the same at any sampling rate, so that people can be averaged.
    time_step = result["times"][1] - result["times"][0]
    n_times = round((BEFORE + duration + AFTER) / time_step) - 1
    for key in ("times", "percent", "evoked"):
        result[key] = result[key][..., :n_times]
    return result | {
        "channels": runs[0].eeg.names,
        "n_trials": len(epochs),
        "duration": duration,
        "frequency": frequency,
    }


def conclude(people: People, request: Request, notes: list[str]) -> Findings:
    """The findings of one person, or the people's mean with sign-flip tests over people."""
    channels = common_names(people, "channels")
    result: Results = first_person(people) | {"channels": channels}
    by_person = {}
    for key in (*_MEASURES, "percent", "evoked", "spectrum"):
        by_person[key] = np.array([reindexed(person[key], person["channels"], channels) for person in people.values()])
        result[key] = np.nanmean(by_person[key], axis=0)
    if len(people) > 1:
        log_rises = np.log1p(by_person["rise_percent"] / 100)
        result["p_values"] = sign_flip_test(np.nan_to_num(by_person["z"]), request.permutations, request.seed)
        result["rise_p_values"] = sign_flip_test(np.nan_to_num(log_rises), request.permutations, request.seed)
    note_small_group(people, notes)

    peak = int(result["z"].argmax())
    p_value = float(result["p_values"].min())
    rise_p_value = result["rise_p_values"].min()
    summary = [f"Response locked to the sound at {result['frequency']:g} Hz: {p_in_words(p_value)}"]
    if p_value <= ALPHA:
        summary.append(
            f"Clearest at {channels[peak]}: {result['amplitude'][peak]:.2f} µV, with a coherence of "
            f"{result['coherence'][peak]:.2f} between trials"
        )
    summary.append(f"Rise of the band's amplitude, locked or not: {p_in_words(rise_p_value)}")

    rows = table(
        {"channel": channels},
        **pick(result, *_MEASURES),
        p_value=result["p_values"],
        rise_p_value=result["rise_p_values"],
    )
    figures = pick(rows[peak], "amplitude", "coherence")
    figures |= {"p_value": p_value, "rise_p_value": rise_p_value, "peak_channel": channels[peak]}
    return Findings(summary, figures, {"channels": rows}, result | {"peak": peak})

"""The figures of ``hrf``."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bci.analysis.methods.arrays import Results
from bci.analysis.methods.components import FREQS
from bci.analysis.methods.responses import double_gamma
from bci.analysis.studies.findings import Findings, Table, pick
from bci.analysis.studies.hrf import GAMMA_PARAMETERS, TIMINGS
from bci.reports.analyses.drawing import LIGHT_GREY, Section, cap_layout, draw_maps, shade_interval
from bci.reports.figures import BLUE, GREY, ORANGE, panels


def _plot_shapes(panel: Any, people: Sequence[Results]) -> None:
    """Plot each person's response and the canonical one, all with a peak of 1."""
    seconds = np.arange(0, 30, 0.1)
    opacity = max(len(people) ** -0.5, 0.3)
    for index, person in enumerate(people):
        response = double_gamma(seconds, [person[key] for key in GAMMA_PARAMETERS])
        label = "Personal" if index == 0 else None
        panel.plot(seconds, response / response.max(), color=BLUE, alpha=opacity, label=label)
    canonical = double_gamma(seconds)
    panel.plot(seconds, canonical / canonical.max(), "--", color=GREY, label="Canonical")
    panel.set(xlabel="Seconds after a brief event", ylabel="Response")
    panel.legend(frameon=False)


def _plot_predictions(panel: Any, people: Sequence[Results]) -> None:
    """Plot the measured and the predicted HbO, as means over trials and people."""
    times = people[0]["times"]
    measured = np.mean([person["hbo"].mean(axis=-2) for person in people], axis=0)
    personal, canonical = np.mean([person["predicted"].mean(axis=-2) for person in people], axis=0)
    panel.plot(times, measured, color=ORANGE, label="Measured")
    panel.plot(times, personal, color=BLUE, label="Personal")
    panel.plot(times, canonical, "--", color=GREY, label="Canonical")
    shade_interval(panel, 0, people[0]["duration"])
    panel.set_ylabel("HbO, µM")
    panel.legend(frameon=False)


def _response(people: Sequence[Results], shapes: Table) -> Section:
    figure, (left, right) = panels(2)
    _plot_shapes(left, people)
    _plot_predictions(right, people)
    rows = [pick(shape, "person", *TIMINGS, "r", "p_value") for shape in shapes]
    caption = "On the right, the mean of the held-out trials in the three most active pairs, and what the EEG predicts."
    return Section("The response", caption, [figure], rows)


def _component(person: Results) -> Section:
    factor = int(np.abs(person["loadings"]).argmax())
    figure, (left, middle, right) = panels(3)
    draw_maps(figure, [left], cap_layout(person["channels"]), person["spatial"].T[[factor]], [""], "")
    freqs = FREQS[: len(person["spectral"])]
    middle.plot(freqs, person["spectral"], color=LIGHT_GREY, linewidth=0.8)
    middle.plot(freqs, person["spectral"][:, factor], color=BLUE)
    middle.set(xlabel="Hz", ylabel="Weight")
    right.plot(person["times"], person["component"].T, color=LIGHT_GREY, linewidth=0.5)
    right.plot(person["times"], person["component"].mean(axis=0), color=BLUE)
    shade_interval(right, 0, person["duration"])
    caption = (
        f"The place and spectrum of the factor that counts most, among {', '.join(person['channels'])}. "
        "On the right is the whole component in each held-out trial, turned so that it rises with the task."
    )
    return Section("The EEG's task-related component", caption, [figure])


def sections(findings: Findings) -> Iterator[Section]:
    """The fitted responses, a single person's EEG component, and the comparison of the methods."""
    people = list(findings.plot_data["people"].values())
    yield _response(people, findings.tables["people"])
    if len(people) == 1:
        yield _component(people[0])
    yield Section(
        "Methods compared",
        "Means over held-out trials. TRTD is the tensor decomposition. The others combine the channels by their "
        "average (CA), PCA or TRCA, and the frequencies by the best band (BA) or a heuristic (HE). Similarity is that "
        "of each trial's EEG component to their mean.",
        rows=findings.tables["methods"],
    )
    if "comparisons" in findings.tables:
        rows = [row for row in findings.tables["comparisons"] if row["score"] in ("r", "nrmse")]
        yield Section("TRTD against each", "Paired t-tests over people, each by itself.", rows=rows)

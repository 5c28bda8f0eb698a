"""The figures of ``hrf``."""

from collections.abc import Iterator

import numpy as np

from bci.analysis.methods.arrays import Found
from bci.analysis.methods.components import FREQS
from bci.analysis.methods.responses import double_gamma
from bci.analysis.studies.findings import Findings
from bci.analysis.studies.hrf import SHAPE
from bci.reports.analyses.drawing import Section, cap_layout, draw_maps, during
from bci.reports.figures import BLUE, GREY, ORANGE, panels


def _components(own: Found) -> Section:
    at, (figure, (left, middle, right)) = int(np.abs(own["loadings"]).argmax()), panels(3)
    draw_maps(figure, [left], cap_layout(own["channels"]), own["spatial"].T[[at]], [""], "")
    freqs = FREQS[: len(own["spectral"])]
    middle.plot(freqs, own["spectral"], color="#cccccc", linewidth=0.8)
    middle.plot(freqs, own["spectral"][:, at], color=BLUE)
    middle.set(xlabel="Hz", ylabel="Weight")
    right.plot(own["times"], own["component"].T, color="#cccccc", linewidth=0.5)
    right.plot(own["times"], own["component"].mean(axis=0), color=BLUE)
    during(right, 0, own["duration"])
    return Section(
        "The EEG's task-related component",
        f"The place and spectrum of the factor that counts most, among {', '.join(own['channels'])}. "
        "On the right is the whole component in each "
        "held-out trial, turned so that it rises with the task.",
        [figure],
    )


def sections(findings: Findings) -> Iterator[Section]:
    people, seconds, (figure, (left, right)) = [*findings.view["people"].values()], np.arange(0, 30, 0.1), panels(2)
    for at, own in enumerate(people):
        shape = double_gamma(seconds, [own[key] for key in SHAPE[5:]])
        left.plot(
            seconds,
            shape / shape.max(),
            color=BLUE,
            alpha=max(len(people) ** -0.5, 0.3),
            label=None if at else "Personal",
        )
    left.plot(seconds, double_gamma(seconds) / double_gamma(seconds).max(), "--", color=GREY, label="Canonical")
    left.set(xlabel="Seconds after a brief event", ylabel="Response")
    left.legend(frameon=False)
    hbo, predicted = (np.mean([own[key].mean(axis=-2) for own in people], axis=0) for key in ("hbo", "predicted"))
    right.plot(people[0]["times"], hbo, color=ORANGE, label="Measured")
    right.plot(people[0]["times"], predicted[0], color=BLUE, label="Personal")
    right.plot(people[0]["times"], predicted[1], "--", color=GREY, label="Canonical")
    during(right, 0, people[0]["duration"])
    right.set_ylabel("HbO, µM")
    right.legend(frameon=False)
    rows = [{key: row[key] for key in ("person", *SHAPE[:5], "r", "p_value")} for row in findings.tables["people"]]
    caption = "On the right, the mean of the held-out trials in the three most active pairs, and what the EEG predicts."
    yield Section("The response", caption, [figure], rows)
    if len(people) == 1:
        yield _components(people[0])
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

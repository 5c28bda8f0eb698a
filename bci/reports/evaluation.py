"""The report of ``bci evaluate``."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from bci.evaluation.breakdown import file_names
from bci.evaluation.curves import FUSED
from bci.recordings.log import is_simulated
from bci.reports.figures import BLUE, GREY, ORANGE, embedded, panels
from bci.reports.maps import TopoMap
from bci.reports.page import write_report
from bci.training.dataset import Dataset
from decoders.branch_plan import BranchPlan
from decoders.core.option import as_text
from decoders.core.settings import OPTIONS
from drivers.core.stream_kinds import title_of

_COLOURS = {"eeg": BLUE, "fnirs": ORANGE, FUSED: "black"}
_FURTHER_COLOURS = ("#009e73", "#cc79a7", "#56b4e9", "#e69f00")  # for added branches; also Okabe and Ito's
_CLASSIFIERS = {
    "lda": "LDA with shrinkage",
    "svm": "SVM with a cubic kernel",
    "neighbours": "Nearest neighbours",
    "forest": "Random forest",
    "boosting": "Boosting",
}
_N_LISTED = 6  # channels


def _title(series: str) -> str:
    return "Fused" if series == FUSED else title_of(series)


def _colours(names: list[str]) -> dict[str, str]:
    further = cycle(_FURTHER_COLOURS)
    return {name: _COLOURS.get(name) or next(further) for name in names}


def _curves(curves: dict[str, Any], details: dict[str, Any], chance: float, label: str, *, marks_windows: bool) -> str:
    """The accuracy and the AUC of each branch and of the fusion, against seconds."""
    figure, row = panels(2, 3.1)
    colours = _colours(list(curves["series"]))
    seconds = curves["seconds"]
    for panel, key, level in zip(row, ("accuracy", "auc"), (chance, 0.5), strict=True):
        for name, curve in curves["series"].items():
            panel.plot(seconds, np.array(curve[key], float), color=colours[name], label=_title(name))
        panel.axhline(level, color=GREY, linewidth=0.8, label="Chance")
        if marks_windows:
            for number, (name, window) in enumerate(details["windows"].items(), 1):
                height = 0.04 * number
                panel.plot(window, [height, height], color=colours[name], linewidth=4, alpha=0.4, solid_capstyle="butt")
        panel.set(xlabel=label, ylabel="AUC" if key == "auc" else "Accuracy", ylim=(0, 1.03))
        panel.set_xlim(seconds[0] if marks_windows else 0, seconds[-1])
    row[0].axhspan(*details["chance_interval"], color="#e6e6e6", label="95 % of guessers")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=6, frameon=False)
    return embedded(figure)


def _trials(rows: list[dict[str, Any]], chance: float) -> str:
    """The probability that each trial gave to its cued class, with a line between folds."""
    figure, (panel,) = panels(1, 2.3)
    numbers = np.arange(1, len(rows) + 1)
    probabilities = np.array([row["probabilities"][row["cue"]] for row in rows])
    is_right = np.array([row["correct"] for row in rows])
    panel.plot(numbers[is_right], probabilities[is_right], "o", color=BLUE, markersize=3.5, label="Right")
    panel.plot(numbers[~is_right], probabilities[~is_right], "x", color=ORANGE, markersize=5, label="Wrong")
    panel.axhline(chance, color=GREY, linewidth=0.8, label="Chance")
    for last in np.flatnonzero(np.diff([row["fold"] for row in rows])):
        panel.axvline(numbers[last] + 0.5, color="#dddddd", linewidth=0.8, zorder=0)
    panel.set(xlabel="Trial, with a line between folds", ylabel="Probability of the cue", ylim=(-0.03, 1.03))
    figure.legend(loc="outside right center", frameon=False)
    return embedded(figure)


def _patterns(layout: TopoMap, pattern: np.ndarray, measures: list[str], limit: float) -> str:
    """A head map for each measure of one class's ``pattern`` (n_measures, n_sites)."""
    figure, row = panels(len(measures))
    for panel, values, title in zip(row, pattern, measures, strict=True):
        image = layout.draw(panel, values, 0.0, limit)
        panel.set_title(title)
    figure.colorbar(image, ax=row, shrink=0.8, label="Correlation")
    return embedded(figure)


def _importance(layout: TopoMap, channels: dict[str, Any]) -> str:
    """Head maps of each channel's AUC alone, and of the AUC that is lost without it."""
    figure, row = panels(2)
    maps = (("auc_alone", "Alone", "AUC", 0.5, 0.2), ("auc_lost_without", "Left out", "AUC lost", 0.0, 0.02))
    for panel, (key, title, unit, centre, least_limit) in zip(row, maps, strict=True):
        values = np.array(channels[key])
        image = layout.draw(panel, values, centre, max(np.abs(values - centre).max(), least_limit))
        figure.colorbar(image, ax=panel, shrink=0.8, label=unit)
        panel.set_title(title)
    return embedded(figure)


def _section(dataset: Dataset, branch_name: str, details: dict[str, Any]) -> dict[str, Any]:
    """The figures and the table on one branch's channels."""
    modality = dataset.fitters[branch_name].modality
    channels = details["channels"][branch_name]
    names = channels["names"]
    layout = TopoMap(dataset.streams[modality][0].info, names)
    pattern = np.array(channels["pattern"])
    limit = max(np.abs(pattern).max(), 0.4)
    classes = details["classes"]
    if len(classes) == 2:  # each one's pattern is the other's negative
        classes = classes[:1]
    best_alone = np.argsort(channels["auc_alone"], kind="stable")[::-1][:_N_LISTED]
    most_missed = np.argsort(channels["auc_lost_without"], kind="stable")[::-1][:_N_LISTED]
    return {
        "title": title_of(branch_name),
        "is_eeg": modality == "eeg",
        "orientation": layout.orientation,
        "patterns": [
            (name, _patterns(layout, pattern[label], channels["measures"], limit)) for label, name in enumerate(classes)
        ],
        "importance": _importance(layout, channels),
        "auc_all": channels["auc_all"],
        "best": [
            (names[best], channels["auc_alone"][best], names[missed], channels["auc_lost_without"][missed])
            for best, missed in zip(best_alone, most_missed, strict=True)
        ],
    }


def _branch_line(plan: BranchPlan, *, has_prior: bool, unlabelled: bool) -> str:
    is_priors = unlabelled or (has_prior and plan.name == "eeg")
    decoder = "the prior's" if is_priors else plan.decoder
    start, end = plan.window
    return f"{title_of(plan.modality)}: {decoder}, {start:g} to {end:g} s after the cue"


def _method(dataset: Dataset, details: dict[str, Any], prior: Path | None, unlabelled: bool) -> list[str]:
    """A line for each branch, and one for each option that is not at its default, as the command takes it."""
    settings = dataset.settings
    plans = [plan for plan in dataset.plans if plan.name in details["windows"]]
    lines = [_branch_line(plan, has_prior=prior is not None, unlabelled=unlabelled) for plan in plans]
    if len(plans) > 1:
        lines.append(f"Fusion: {settings.fusion}")
    if prior:
        lines.append(f"Prior: {prior}, with none of these labels" if unlabelled else f"Prior: {prior}")
    for signal in (*dataset.modalities, ""):
        for keyword, value in settings.changed_options(signal).items():
            if keyword not in ("decoder", "window", "fnirs_window", "fusion"):
                flag = OPTIONS[keyword].flag
                lines.append(flag if value is True else f"{flag} {as_text(value)}")
    return lines


def write_evaluation(
    path: Path, dataset: Dataset, result: dict[str, Any], prior: Path | None, unlabelled: bool
) -> None:
    """Write the page for the ``result`` of ``bci evaluate``, which has to hold its ``details``."""
    details = result["details"]
    chance = result["chance"]
    part = "file" if len(dataset.recordings) > 1 else "block of trials"
    files = [str(recording.path) for recording in dataset.recordings]
    write_report(
        path,
        "evaluation.html",
        result["notes"],
        result=result,
        details=details,
        titles={name: title_of(name) for name in details["windows"]},
        classifiers=_CLASSIFIERS,
        has_locked_branch=any(fitter.span.is_locked for fitter in dataset.fitters.values()),
        simulated=any(map(is_simulated, dataset.recordings)),
        held_out="person" if dataset.settings.population else part,
        files=files,
        file_names=file_names(files),
        trials=_trials(result["trials"], chance),
        method=_method(dataset, details, prior, unlabelled),
        over_time=_curves(details["over_time"], details, chance, "Seconds after the cue", marks_windows=True),
        by_length=_curves(details["by_length"], details, chance, "Length of the window, s", marks_windows=False),
        sections=[_section(dataset, name, details) for name in details["channels"]],
    )

"""The report of ``bci evaluate``."""

from pathlib import Path
from typing import Any

import numpy as np

from bci.evaluation.details import FUSED
from bci.recordings.log import is_simulated
from bci.reports.figures import BLUE, GREY, ORANGE, embedded, panels
from bci.reports.maps import Layout
from bci.reports.page import write_report
from bci.training.dataset import Dataset
from drivers.core.stream_kinds import TITLES

_TITLES = TITLES | {FUSED: "Fused"}
_COLOURS = {"eeg": BLUE, "fnirs": ORANGE, FUSED: "black"}
_CLASSIFIERS = {
    "lda": "Linear discriminant, shrunk",
    "svm": "Support vectors, cubic",
    "neighbours": "Nearest neighbours",
    "forest": "Random forest",
    "boosting": "Boosting",
}
_N_LISTED = 6


def _curves(own: dict[str, Any], details: dict[str, Any], chance: float, label: str, *, marks_windows: bool) -> str:
    figure, row = panels(2, 3.1)
    for panel, key, level in zip(row, ("accuracy", "auc"), (chance, 0.5), strict=True):
        for name, curve in own["series"].items():
            panel.plot(own["seconds"], np.array(curve[key], float), color=_COLOURS[name], label=_TITLES[name])
        panel.axhline(level, color=GREY, linewidth=0.8, label="Chance")
        for at, (name, window) in enumerate(details["windows"].items() if marks_windows else ()):
            panel.plot(
                window, [0.04 + 0.04 * at] * 2, color=_COLOURS[name], linewidth=4, alpha=0.4, solid_capstyle="butt"
            )
        left = own["seconds"][0] if marks_windows else 0
        panel.set(xlabel=label, ylabel="AUC" if key == "auc" else "Accuracy", ylim=(0, 1.03))
        panel.set_xlim(left, own["seconds"][-1])
    row[0].axhspan(*details["chance_interval"], color="#e6e6e6", label="95 % of guessers")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    return embedded(figure)


def _patterns(layout: Layout, pattern: np.ndarray, measures: list[str], reach: float) -> str:
    figure, row = panels(len(measures))
    for panel, values, title in zip(row, pattern, measures, strict=True):
        shown = layout.draw(panel, values, 0.0, reach)
        panel.set_title(title)
    figure.colorbar(shown, ax=row, shrink=0.8, label="Correlation")
    return embedded(figure)


def _importance(layout: Layout, own: dict[str, Any]) -> str:
    figure, row = panels(2)
    kinds = (("auc_alone", "Alone", "AUC", 0.5, 0.2), ("auc_lost_without", "Left out", "AUC lost", 0.0, 0.02))
    for panel, (key, title, unit, centre, least) in zip(row, kinds, strict=True):
        values = np.array(own[key])
        shown = layout.draw(panel, values, centre, max(np.abs(values - centre).max(), least))
        figure.colorbar(shown, ax=panel, shrink=0.8, label=unit)
        panel.set_title(title)
    return embedded(figure)


def _section(dataset: Dataset, modality: str, details: dict[str, Any]) -> dict[str, Any]:
    own, classes = details["channels"][modality], details["classes"]
    layout, pattern = Layout(dataset.streams[modality][0].info, own["names"]), np.array(own["pattern"])
    shown = range(len(classes)) if len(classes) > 2 else [0]  # of two, each is the other's negative
    best = [np.argsort(own[key], kind="stable")[::-1][:_N_LISTED] for key in ("auc_alone", "auc_lost_without")]
    return {
        "title": TITLES[modality],
        "orientation": layout.orientation,
        "patterns": [
            (classes[at], _patterns(layout, pattern[at], own["measures"], max(np.abs(pattern).max(), 0.4)))
            for at in shown
        ],
        "importance": _importance(layout, own),
        "auc_all": own["auc_all"],
        "best": [
            (own["names"][one], own["auc_alone"][one], own["names"][other], own["auc_lost_without"][other])
            for one, other in zip(*best, strict=True)
        ],
    }


def _method(dataset: Dataset, details: dict[str, Any], prior: Path | None, unlabelled: bool) -> list[str]:
    own = dataset.settings
    names = {
        "eeg": "the prior's" if prior else own.eeg_decoder,
        "fnirs": "the prior's" if unlabelled else own.fnirs_decoder,
    }
    lines = [
        f"{TITLES[kind]}: {names[kind]}, {a:g} to {b:g} s after the cue" for kind, (a, b) in details["windows"].items()
    ]
    lines += [f"Fusion: {own.fusion}"] * (len(details["windows"]) > 1)
    lines += [f"Prior: {prior}" + ", with none of these labels" * unlabelled] * bool(prior)
    chosen = {key: getattr(own, key) for key in ("reference", "channels", "eog", "aux")}
    lines += [f"--{key} {','.join(value)}" for key, value in chosen.items() if value]
    lines += [
        f"--{key.replace('_', '-')} {value}" for key in ("scalp", "adapt", "stop_at") if (value := getattr(own, key))
    ]
    lines += [f"--reject {own.reject}"] * (own.reject != "channels") + ["--motion"] * own.motion
    lines += ["--bands " + ",".join(f"{low:g}:{high:g}" for low, high in own.eeg_bands)] * bool(own.bands)
    return lines + [f"--frequency-domain, at {own.modulation} MHz"] * bool(own.modulation)


def write_evaluation(
    path: Path, dataset: Dataset, result: dict[str, Any], prior: Path | None, unlabelled: bool
) -> None:
    details, chance = result["details"], result["chance"]
    part = "file" if len(dataset.recordings) > 1 else "block of trials"
    write_report(
        path,
        "evaluation.html",
        result["notes"],
        result=result,
        details=details,
        titles=_TITLES,
        classifiers=_CLASSIFIERS,
        simulated=any(map(is_simulated, dataset.recordings)),
        held_out="person" if dataset.settings.population else part,
        files=[str(recording.path) for recording in dataset.recordings],
        method=_method(dataset, details, prior, unlabelled),
        over_time=_curves(details["over_time"], details, chance, "Seconds after the cue", marks_windows=True),
        by_length=_curves(details["by_length"], details, chance, "Length of the window, s", marks_windows=False),
        sections=[_section(dataset, modality, details) for modality in details["channels"]],
    )

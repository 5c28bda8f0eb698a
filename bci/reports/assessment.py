"""The report of ``bci assess``."""

from pathlib import Path
from typing import Any

from bci.assessment.command_following import ALL_DAYS
from bci.reports.figures import BLUE, GREY, ORANGE, embedded, panels
from bci.reports.page import write_report
from drivers.core.stream_kinds import TITLES

_TITLES = TITLES | {"both": "Both"}

Rows = list[dict[str, Any]]


def _figure(by_modality: dict[str, Rows]) -> str:
    figure, own = panels(len(by_modality), 2.9, sharey=True)
    for panel, (modality, rows) in zip(own, by_modality.items(), strict=True):
        whole, parts = rows[0], [row for row in rows if not row["whole"]]
        middles, span = [(row["start"] + row["end"]) / 2 for row in parts], (whole["start"], whole["end"])
        panel.plot(middles, [row["auc"] for row in parts], "o-", color=BLUE, label="Sliding window, at its middle")
        panel.plot(span, [whole["auc"]] * 2, color="black", linewidth=2, label="Whole window")
        if whole["auc_needed"] is not None:
            panel.axhline(whole["auc_needed"], color=ORANGE, linestyle="--", label="Needed for detection")
            panel.axhline(whole["auc_by_chance"], color=GREY, linewidth=0.8, label="By chance")
        panel.set(title=_TITLES[modality], xlabel="Seconds after the command", xlim=span, ylim=(0, 1.03))
    own[0].set_ylabel("AUC")
    figure.legend(*own[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return embedded(figure)


def _section(name: str, rows: Rows) -> dict[str, Any]:
    by_modality = {kind: own for kind in _TITLES if (own := [row for row in rows if row["modality"] == kind])}
    shown = []
    for own in by_modality.values():
        parts = sorted((row for row in own if not row["whole"]), key=lambda row: -row["auc"])
        shown += [row for row in own if row["whole"]] + parts[:1]
    return {"title": "All days together" if name == ALL_DAYS else name, "figure": _figure(by_modality), "rows": shown}


def write_assessment(path: Path, result: dict[str, Any]) -> None:
    names = sorted(dict.fromkeys(row["day"] for row in result["windows"]), key=lambda name: name != ALL_DAYS)
    days = [_section(name, [row for row in result["windows"] if row["day"] == name]) for name in names]
    write_report(path, "assessment.html", result["notes"], result=result, days=days, titles=_TITLES)

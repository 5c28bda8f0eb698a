"""The report of ``bci assess``."""

from pathlib import Path
from typing import Any

from bci.assessment.days import EYE_POTENTIALS, FAST_ACTIVITY, RIM
from bci.assessment.qualifications import AFTER_FIRST_SECOND, AFTER_HEARING
from bci.assessment.statements import reservations
from bci.assessment.window_tests import ALL_DAYS, SWAPPED
from bci.reports.figures import BLUE, GREY, ORANGE, embedded, panels
from bci.reports.page import write_report
from bci.reports.scalp import scalp_section
from drivers.core.stream_kinds import TITLES

_TITLES = TITLES | {"both": "Both"}
_HEARING_CONTROLS = {
    AFTER_FIRST_SECOND: "without the first second",
    AFTER_HEARING: "once any response to the sound is over",
    SWAPPED: "from one mapping of the words to the other",
}
_MUSCLE_CONTROLS = {
    RIM: "The rim's electrodes alone, 8 to 30 Hz",
    FAST_ACTIVITY: "Activity above 35 Hz alone",
    EYE_POTENTIALS: "Slow potentials at the eyes alone",
}

Rows = list[dict[str, Any]]  # of the result's "windows"


def _draw_aucs(panel: Any, rows: Rows) -> None:
    """Draw one modality's AUC in the whole window, which is the first of ``rows``, and in the sliding windows."""
    whole = rows[0]
    sliding = [row for row in rows if not row["whole"]]
    middles = [(row["start"] + row["end"]) / 2 for row in sliding]
    span = (whole["start"], whole["end"])
    panel.plot(middles, [row["auc"] for row in sliding], "o-", color=BLUE, label="Sliding window, at its middle")
    panel.plot(span, [whole["auc"]] * 2, color="black", linewidth=2, label="Whole window")
    if whole["auc_needed"] is not None:
        needed = [row["auc_needed"] for row in sliding]
        panel.axhline(whole["auc_needed"], color=ORANGE, linestyle="--", label="Needed by the whole window")
        panel.plot(middles, needed, ".:", color=ORANGE, label="Needed by a sliding one")
        panel.axhline(whole["auc_by_chance"], color=GREY, linewidth=0.8, label="By chance")
    panel.set(title=_TITLES[whole["modality"]], xlabel="Seconds after the command", xlim=span, ylim=(0, 1.03))


def _day_figure(rows_by_modality: list[Rows]) -> str:
    figure, axes = panels(len(rows_by_modality), 2.9, sharey=True)
    for panel, rows in zip(axes, rows_by_modality, strict=True):
        _draw_aucs(panel, rows)
    axes[0].set_ylabel("AUC")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return embedded(figure)


def _table_rows(rows: Rows) -> Rows:
    """Those of one modality's rows that the table shows: the whole window, and the best sliding one."""
    shown = [row for row in rows if row["whole"]]
    sliding = [row for row in rows if not row["whole"]]
    if sliding:
        shown.append(max(sliding, key=lambda row: (-(row["p_value"] or 1), row["auc"])))
    return shown


def _day_section(day: str, rows: Rows) -> dict[str, Any]:
    """The title, figure and table of one day, for the template."""
    rows_by_modality = []
    table = []
    for modality in _TITLES:
        modality_rows = [row for row in rows if row["modality"] == modality]
        if modality_rows:
            rows_by_modality.append([row for row in modality_rows if not row["is_slow"]])
            table += _table_rows(modality_rows)
    title = "All days together" if day == ALL_DAYS else day
    return {"title": title, "figure": _day_figure(rows_by_modality), "rows": table}


def _other_notes(result: dict[str, Any]) -> list[str]:
    """The notes that have no place of their own on the page."""
    shown = {*result["hearing"], *(each["text"] for each in result["qualifications"])}
    return [note for note in result["notes"] if note not in shown]


def write_assessment(path: Path, result: dict[str, Any], *, grows: bool = False) -> None:
    """Write the HTML report of an assessment's ``result``, with all days together before the single days.

    With ``grows``, an earlier report there is of the same assessment, and is not kept.
    """
    rows_by_day: dict[str, Rows] = {}
    for row in result["windows"]:
        rows_by_day.setdefault(row["day"], []).append(row)
    days = sorted(rows_by_day, key=lambda day: day != ALL_DAYS)
    sections = [_day_section(day, rows_by_day[day]) for day in days]
    write_report(
        path,
        "assessment.html",
        result["notes"],
        grows=grows,
        result=result,
        days=sections,
        titles=_TITLES,
        reservations=reservations(result),
        other_notes=_other_notes(result),
        hearing_controls=_HEARING_CONTROLS,
        muscle_controls=_MUSCLE_CONTROLS,
        scalps=[scalp_section(scalp) for scalp in result["scalp"]],
    )

"""The page around an analysis's sections, with what cleaning removed."""

import math
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bci.analysis.cleaning.series import CleaningRecord
from bci.analysis.people import People
from bci.analysis.request import Request
from bci.analysis.studies.findings import Findings
from bci.analysis.work import Outcome
from bci.printable import listing
from bci.reports.analyses.drawing import Section, cap_layout, scale_limit
from bci.reports.figures import BLUE, GREY, ORANGE, embedded, panels
from bci.reports.page import write_report
from drivers.core.stream_kinds import TITLES

_MAX_CLEANING_FIGURES = 12
_MAX_PATTERNS = 3  # in one such figure
_HEADINGS = {
    "t": "t",
    "r": "r",
    "z": "z",
    "p_value": "p",
    "q_value": "q",
    "nrmse": "NRMSE",
    "cohens_d": "Cohen's d",
    "t_sum": "Sum of t",
    "rise_p_value": "p of the rise",
    "effect": "Effect, µM",
    "amplitude": "Amplitude, µV",
}
_UNITS = {"_s": "s", "_hz": "Hz", "_percent": "%"}  # by the suffix of a column's key


def _heading(key: str) -> str:
    """A column's heading: "peak_lag_s" becomes "Peak lag, s"."""
    if key in _HEADINGS:
        return _HEADINGS[key]
    for suffix, unit in _UNITS.items():
        if key.endswith(suffix):
            return f"{key.removesuffix(suffix).replace('_', ' ').capitalize()}, {unit}"
    return key.replace("_", " ").capitalize()


def _cell(value: Any) -> str:
    """A table's value as text. Numbers get about three digits, and what is missing a dash."""
    if value is None:
        return "-"
    if isinstance(value, list):
        return listing([_cell(item) for item in value], 12)
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "-"
    if abs(value) >= 100:
        return f"{value:.0f}"
    return f"{value:.3f}" if 9e-4 < abs(value) < 1 else f"{value:.3g}"


def _cleaning_figure(record: CleaningRecord) -> Figure:
    """The signal's size before and after cleaning, the excluded stretches, and the patterns that were taken out."""
    patterns = record.patterns[:_MAX_PATTERNS]
    figure, (trace, *map_panels) = panels(1 + len(patterns), 1.7, width_ratios=[5] + [1] * len(patterns))
    for rms, colour, label in zip(record.rms, (GREY, BLUE), ("Before", "After"), strict=True):
        trace.plot(np.arange(len(rms)) + 0.5, rms, color=colour, linewidth=0.7, label=label)
    bars = [(start, end - start) for start, end in record.excluded]
    trace.broken_barh(bars, (0, 1), transform=trace.get_xaxis_transform(), color=ORANGE, alpha=0.3, label="Excluded")
    trace.set(xlabel="Seconds", ylabel="µV rms" if record.modality == "eeg" else "HbO, µM rms", ylim=(0, None))
    trace.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0, fontsize="small")
    for panel, (artefact, pattern) in zip(map_panels, patterns, strict=True):
        pattern = pattern * np.sign(pattern[np.abs(pattern).argmax()])  # its sign is arbitrary: the peak is shown red
        cap_layout(record.pattern_channels).draw(panel, pattern, 0.0, scale_limit(pattern))
        panel.set_title(artefact.capitalize(), fontsize="small")
    return figure


def _cleaning_entries(outcomes: Mapping[str, Outcome]) -> list[tuple[str, str, str | None]]:
    """A title, the steps in words, and for the first few a figure, of each signal of each run."""
    entries: list[tuple[str, str, str | None]] = []
    for person, outcome in outcomes.items():
        prefix = f"{person}: " if len(outcomes) > 1 else ""
        for run_name, record in outcome.removed:
            image = embedded(_cleaning_figure(record)) if len(entries) < _MAX_CLEANING_FIGURES else None
            entries.append((f"{prefix}{run_name}, {TITLES[record.modality]}", " ".join(record.steps), image))
    return entries


def _for_template(section: Section) -> dict[str, Any]:
    """A section with its figures as images, and each cell as its text and whether it is aligned as text."""
    rows = section.rows or []
    cells = []
    for row in rows:
        cells.append([(_cell(value), isinstance(value, str | list)) for value in row.values()])
    return {
        "title": section.title,
        "caption": section.caption,
        "figures": [embedded(figure) for figure in section.figures],
        "headings": [_heading(key) for key in rows[0]] if rows else [],
        "cells": cells,
    }


def write_analysis(
    path: Path,
    request: Request,
    findings: Findings,
    outcomes: Mapping[str, Outcome],
    people: People,
    result: dict[str, Any],
) -> None:
    """Write an analysis's report, as one HTML file. ``outcomes`` is by person, and ``result`` is the command's JSON."""
    sections = import_module(f"bci.reports.analyses.{request.name}").sections(findings)
    purpose = request.analysis.purpose
    write_report(
        path,
        "analysis.html",
        result["notes"],
        purpose=purpose[0].upper() + purpose[1:],
        result=result,
        doubts=people.doubts,
        sections=[_for_template(section) for section in sections],
        cleaning=_cleaning_entries(outcomes),
        options={**request.options, "clean": ",".join(request.steps) or "none", "seed": request.seed},
    )

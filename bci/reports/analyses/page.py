"""The page around an analysis's sections, with what cleaning removed."""

import math
from collections.abc import Iterator, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from bci.analysis.cleaning.series import Removed
from bci.analysis.request import Request
from bci.analysis.studies.findings import Findings
from bci.analysis.work import Outcome
from bci.printable import listing
from bci.reports.analyses.drawing import Section, cap_layout, reach_of
from bci.reports.figures import BLUE, GREY, ORANGE, embedded, panels
from bci.reports.page import write_report
from drivers.core.stream_kinds import TITLES

_MOST_DRAWN, _MOST_PATTERNS = 12, 3
_HEADINGS = {"t": "t", "r": "r", "z": "z", "p_value": "p", "q_value": "q", "nrmse": "NRMSE", "cohens_d": "Cohen's d"}
_HEADINGS |= {
    "t_sum": "Sum of t",
    "rise_p_value": "p of the rise",
    "effect": "Effect, µM",
    "amplitude": "Amplitude, µV",
}
_UNITS = {"_s": ", s", "_hz": ", Hz", "_percent": ", %"}


def _heading(key: str) -> str:
    ending = next((ending for ending in _UNITS if key.endswith(ending)), "")
    return _HEADINGS.get(key) or key.removesuffix(ending).replace("_", " ").capitalize() + _UNITS.get(ending, "")


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return listing([*map(_cell, value)], 12)
    if not isinstance(value, float):
        return "-" if value is None else str(value)
    if not math.isfinite(value):
        return "-"
    if abs(value) >= 100:
        return f"{value:.0f}"
    return f"{value:.3f}" if 9e-4 < abs(value) < 1 else f"{value:.3g}"


def _drawn(removed: Removed) -> Any:
    patterns = removed.patterns[:_MOST_PATTERNS]
    figure, own = panels(1 + len(patterns), 1.7, width_ratios=[5] + [1] * len(patterns))
    for sizes, colour, label in zip(removed.sizes, (GREY, BLUE), ("Before", "After"), strict=True):
        own[0].plot(np.arange(len(sizes)) + 0.5, sizes, color=colour, linewidth=0.7, label=label)
    spans = [(start, end - start) for start, end in removed.excluded]
    own[0].broken_barh(spans, (0, 1), transform=own[0].get_xaxis_transform(), color=ORANGE, alpha=0.3, label="Excluded")
    own[0].set(xlabel="Seconds", ylabel="µV rms" if removed.modality == "eeg" else "HbO, µM rms", ylim=(0, None))
    own[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderaxespad=0, fontsize="small")
    for panel, (what, pattern) in zip(own[1:], patterns, strict=True):
        pattern = pattern * np.sign(pattern[np.abs(pattern).argmax()])
        cap_layout(removed.names).draw(panel, pattern, 0.0, reach_of(pattern))
        panel.set_title(what.capitalize(), fontsize="small")
    return figure


def _cleaning(outcomes: Mapping[str, Outcome]) -> Iterator[tuple[str, str, str | None]]:
    every = [(name, file, own) for name, outcome in outcomes.items() for file, own in outcome.removed]
    for at, (name, file, own) in enumerate(every):
        title = f"{name}: " * (len(outcomes) > 1) + f"{file}, {TITLES[own.modality]}"
        yield title, " ".join(own.steps), embedded(_drawn(own)) if at < _MOST_DRAWN else None


def _shown(section: Section) -> dict[str, Any]:
    rows = section.rows or []
    return section._asdict() | {
        "figures": [*map(embedded, section.figures)],
        "headings": [*map(_heading, rows[0])] if rows else [],
        "cells": [[(_cell(value), isinstance(value, str | list)) for value in row.values()] for row in rows],
    }


def write_analysis(
    path: Path, request: Request, findings: Findings, outcomes: Mapping[str, Outcome], result: dict[str, Any]
) -> None:
    sections = import_module(f"bci.reports.analyses.{request.name}").sections(findings)
    purpose, options = request.analysis.purpose, {**request.options, "clean": ",".join(request.steps) or "none"}
    write_report(
        path,
        "analysis.html",
        result["notes"],
        purpose=purpose[0].upper() + purpose[1:],
        result=result,
        sections=[*map(_shown, sections)],
        cleaning=[*_cleaning(outcomes)],
        options=options | {"seed": request.seed},
    )

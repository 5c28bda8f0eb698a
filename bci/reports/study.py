"""The report of ``bci study``. No name is drawn, so that users' text stays text: the key to the people is in HTML."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bci.analysis.methods.statistics import ALPHA
from bci.assessment.statements import DISCLAIMER
from bci.evaluation.breakdown import file_names
from bci.evaluation.curves import FUSED
from bci.reports.figures import BLUE, GREY, ORANGE, embedded, panels
from bci.reports.page import write_report
from bci.sensors.findings import by_reason
from bci.studies.groups import feedback_accuracy
from bci.studies.over_time import series_title
from bci.studies.scoring import Entry
from bci.studies.survey import NOBODY, muscle_notes

_COLOURS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#e69f00")  # Okabe and Ito's
_MARKERS = {"o": "●", "s": "■", "^": "▲"}  # matplotlib's, each with its character
_CHANCE = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 0}
_MEAN = {"color": "black", "linewidth": 2.2}

_Points = Mapping[float, float | None]  # y by x


class _Style(NamedTuple):
    """How one person is drawn."""

    colour: str
    marker: str

    @property
    def symbol(self) -> str:
        """The marker as a character."""
        return _MARKERS[self.marker]


_PLAIN = _Style("#aaaaaa", "o")  # for everybody, where people are too many to tell apart


def _styles(names: Sequence[str]) -> dict[str, _Style]:
    styles = [_Style(colour, marker) for marker, colour in product(_MARKERS, _COLOURS)]
    return dict(zip(names, styles, strict=False)) if len(names) <= len(styles) else {}


def _draw_people(panel: Any, by_person: Mapping[str, _Points], styles: Mapping[str, _Style]) -> None:
    """A line for each person, and their mean wherever all of them have a value."""
    known = {name: {x: y for x, y in points.items() if y is not None} for name, points in by_person.items()}
    known = {name: points for name, points in known.items() if points}
    for name, points in known.items():
        style = styles.get(name, _PLAIN)
        panel.plot(*zip(*points.items(), strict=True), color=style.colour, marker=style.marker, markersize=4, lw=1)
    if len(known) > 1:
        shared = sorted(set.intersection(*map(set, known.values())))
        means = [np.mean([points[x] for points in known.values()]) for x in shared]
        panel.plot(shared, means, marker="_", markersize=12, markeredgewidth=2.2, **_MEAN)


def _scale(panel: Any, chance: float) -> None:
    """Draw the level of chance, and show the scores from below it up to 1."""
    panel.axhline(chance, **_CHANCE)
    panel.set_ylim(max(min(panel.get_ylim()[0], chance - 0.1), -0.03), 1.03)


def _count_along_x(panel: Any, last: int) -> None:
    from matplotlib.ticker import MaxNLocator

    panel.set(xlabel="Session", xlim=(0.6, last + 0.4))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _over_sessions(
    members: Mapping[str, Sequence[Entry]], value_of: Callable[[Entry], float | None]
) -> dict[str, _Points]:
    return {name: {entry["session"]: value_of(entry) for entry in days} for name, days in members.items()}


def _learning(members: Mapping[str, Sequence[Entry]], chance: float, styles: Mapping[str, _Style]) -> str | None:
    """The accuracy with feedback and the held-out scores, session by session."""
    if sum(map(len, members.values())) < 2:
        return None
    curves = [
        ("Correct with feedback", _over_sessions(members, feedback_accuracy), chance),
        ("Correct when held out", _over_sessions(members, lambda entry: entry["accuracy"]), chance),
        ("AUC when held out", _over_sessions(members, lambda entry: entry["auc"]), 0.5),
    ]
    if not any(entry["feedback"] for days in members.values() for entry in days):
        curves = curves[1:]
    figure, row = panels(len(curves), 2.8)
    for panel, (title, by_person, level) in zip(row, curves, strict=True):
        _draw_people(panel, by_person, styles)
        _scale(panel, level)
        _count_along_x(panel, max(days[-1]["session"] for days in members.values()))
        panel.set_title(title)
    return embedded(figure)


def _by_training_trials(group: Mapping[str, Any], styles: Mapping[str, _Style]) -> str | None:
    by_person = {}
    for name, points in group["by_training_trials"].items():
        by_person[name] = {point["n_train"]: point["auc"] for point in points}
    sizes = sorted({size for points in by_person.values() for size in points})
    if len(sizes) < 2:
        return None
    figure, (panel,) = panels(1, 2.6)
    _draw_people(panel, by_person, styles)
    _scale(panel, 0.5)
    panel.set(xlabel="Training trials", ylabel="AUC", xticks=sizes)
    return embedded(figure)


def _over_time(over_time: Mapping[str, Any], styles: Mapping[str, _Style]) -> str | None:
    """Each person's curve and the group's, in a panel for each series, with the significant stretches."""
    if not over_time["auc"]:
        return None
    seconds = over_time["seconds"]
    figure, row = panels(len(over_time["auc"]), 2.9, sharey=True)
    for panel, (series, curves) in zip(row, over_time["auc"].items(), strict=True):
        for name, curve in curves["people"].items():
            panel.plot(seconds, np.array(curve, float), color=styles.get(name, _PLAIN).colour, linewidth=0.8)
        if len(curves["people"]) > 1:
            panel.plot(seconds, np.array(curves["mean"], float), **_MEAN)
        for cluster in over_time["clusters"]:
            if cluster["series"] == series and cluster["p_value"] <= ALPHA:
                panel.axvspan(cluster["start"] - 0.1, cluster["end"] + 0.1, color="#f0e442", alpha=0.35, linewidth=0)
        for edge in (0, over_time["tested_until"]):
            panel.axvline(edge, color=GREY, linewidth=0.8, linestyle=":")
        panel.set(title=series_title(series), xlabel="Seconds after the cue", xlim=(seconds[0], seconds[-1]))
    for panel in row:
        _scale(panel, 0.5)
    row[0].set_ylabel("AUC")
    return embedded(figure)


def _fusion(fusion: Mapping[str, Any] | None, styles: Mapping[str, _Style]) -> str | None:
    """Each person's AUC with each branch alone, against theirs with the fusion."""
    if not fusion:
        return None
    branches = list(fusion["gain_over"])
    figure, row = panels(len(branches), 2.7, sharey=True)
    for panel, branch in zip(row, branches, strict=True):
        pairs = {name: {0.0: aucs[branch], 1.0: aucs[FUSED]} for name, aucs in fusion["people"].items()}
        _draw_people(panel, pairs, styles)
        panel.set_xticks([0, 1], [f"{series_title(branch)} alone", "Fused"])
        panel.set_xlim(-0.4, 1.4)
    for panel in row:
        _scale(panel, 0.5)
    row[0].set_ylabel("AUC")
    return embedded(figure)


def _members(result: Mapping[str, Any], group: Mapping[str, Any]) -> dict[str, list[Entry]]:
    """The sessions that count in a group, by person."""
    members = {}
    for person in result["people"]:
        days = [entry for entry in person["days"] if entry["group"] == group["group"]]
        if days:
            members[person["participant"] or NOBODY] = days
    return members


def _section(result: Mapping[str, Any], group: Mapping[str, Any]) -> dict[str, Any]:
    members = _members(result, group)
    styles = _styles(list(members))
    return {
        "group": group,
        "styles": styles,
        "n_members": len(members),
        "learning": _learning(members, 1 / max(len(group["classes"]), 2), styles),
        "by_training_trials": _by_training_trials(group, styles),
        "over_time": _over_time(group["over_time"], styles),
        "fusion": _fusion(group["fusion"], styles),
    }


def write_study(path: Path, result: dict[str, Any]) -> None:
    """Write the page for the ``result`` of ``bci study``."""
    sessions = [(person["participant"] or NOBODY, entry) for person in result["people"] for entry in person["days"]]
    on_muscles = muscle_notes([entry for _, entry in sessions])  # which have a section of their own
    write_report(
        path,
        "study.html",
        result["notes"],
        result=result,
        sessions=sessions,
        sections=[_section(result, group) for group in result["groups"]],
        signals=list(dict.fromkeys(kind for _, entry in sessions for kind in entry["quality"])),
        branches=list(dict.fromkeys(name for _, entry in sessions for name in entry["modalities"])),
        warnings=[note for note in result["notes"] if note not in on_muscles],
        by_reason=by_reason,
        file_names=file_names,
        title_of=series_title,
        disclaimer=DISCLAIMER,
    )

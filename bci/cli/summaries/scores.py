"""The summaries of train, evaluate and study."""

from collections.abc import Sequence

from bci.cli.summaries.parts import (
    Result,
    figures_text,
    path_lines,
    score_lines,
    table_lines,
    title_of,
)

_MOST_UNSCORED = 30
_SCORE_HEADINGS = ("Trials", "Accuracy", "AUC", "p")


def train_summary(result: Result) -> list[str]:
    """The lines that ``bci train`` prints."""
    if not result["n_trials"]:
        return ["Centred the prior on this signal, with no labels", *path_lines(result, "participant", "model")]
    counts = ", ".join(f"{count} {name}" for name, count in result["classes"].items())
    people = f" of {result['n_people']} people" if result["n_people"] else ""
    return [
        f"Trained on {result['n_trials']} trials ({counts}){people}",
        *score_lines("Held out while training", result["held_out"]),
        *path_lines(result, "participant", "model"),
    ]


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _score_cells(scores: Result) -> list[str]:
    """The cells under ``_SCORE_HEADINGS``."""
    figures = (_number(scores[key], form) for key, form in (("accuracy", ".0%"), ("auc", ".2f"), ("p_value", ".2g")))
    return [str(scores["n_trials"]), *figures]


def evaluate_summary(result: Result) -> list[str]:
    """The lines that ``bci evaluate`` prints."""
    lines = score_lines(
        f"{result['n_trials']} trials in {result['n_folds']} folds (chance {result['chance']:.0%})", result
    )
    if result["n_early"]:
        seconds = result["decision_seconds"]
        lines.append(f"  {result['n_early']} stopped early; a decision took {seconds:.1f} s on average")
    if result["participant"]:
        lines.insert(0, f"Participant {result['participant']}")
    is_by_person = {fold["held_out"] for fold in result["folds"]} == {row["participant"] for row in result["people"]}
    if len(result["people"]) > 1:
        people = [(person["participant"], *_score_cells(person)) for person in result["people"]]
        lines.append(f"Files were grouped into people {result['grouping']}:")
        lines += table_lines([("Person", *_SCORE_HEADINGS), *people], "<>>>>", "  ")
    if not is_by_person:
        folds = [(str(fold["fold"]), fold["held_out"], *_score_cells(fold)) for fold in result["folds"]]
        lines += table_lines([("Fold", "Held out", *_SCORE_HEADINGS), *folds], "<<>>>>", "  ")
    return lines + path_lines(result, "report")


def _paradigm(entry: Result) -> str:
    return f"{entry['paradigm']} (simulated)" if entry["simulated"] else str(entry["paradigm"])


def _study_row(person: Result, entry: Result, branches: Sequence[str]) -> list[str]:
    """One session's cells in the table of a study."""
    aucs = [_number(entry["modalities"].get(branch, {}).get("auc"), ".2f") for branch in branches]
    feedback = _number((entry["feedback"] or {}).get("accuracy"), ".0%")
    good = " ".join(f"{graded['n_good']}/{graded['n_sites']}" for graded in entry["quality"].values())
    when = [str(entry["session"]), entry["date"] or "-"]
    return [person["participant"] or "No code", *when, *_score_cells(entry), *aucs, feedback, good or "-"]


def _study_table(result: Result, paradigm: str) -> list[str]:
    """A row for each session of one paradigm."""
    sessions = [(person, day) for person in result["people"] for day in person["days"] if _paradigm(day) == paradigm]
    branches = list(dict.fromkeys(branch for _, day in sessions for branch in day["modalities"]))
    if len(branches) == 1:
        branches = []
    headings = ["Person", "Session", "Date", *_SCORE_HEADINGS, *map(title_of, branches), "Feedback", "Good sites"]
    rows = [_study_row(person, day, branches) for person, day in sessions]
    return table_lines([headings, *rows], "<><" + ">" * (len(headings) - 3), "  ")


def study_summary(result: Result) -> list[str]:
    """The lines that ``bci study`` prints."""
    sessions = [day for person in result["people"] for day in person["days"]]
    groups = {_paradigm(group): group for group in result["groups"]}
    lines = []
    for paradigm in dict.fromkeys(map(_paradigm, sessions)):
        lines += [f"{paradigm}:", *_study_table(result, paradigm)]
        group = groups.get(paradigm)
        if group and group["n_people"] > 1:
            lines.append(f"  Mean of {group['n_people']} people: {figures_text(group)}. {group['over_time']['text']}")
        lines.append("")
    unscored = [day for day in sessions if day["reason"]] + result["skipped"]
    lines += [f"Not scored: {entry['name']}. {entry['reason']}" for entry in unscored[:_MOST_UNSCORED]]
    if len(unscored) > _MOST_UNSCORED:
        lines.append(f"and {len(unscored) - _MOST_UNSCORED} more; --json and --report list all")
    lines.append("All scores but those of feedback are held out within their session.")
    return [*lines, result["grouping"], *path_lines(result, "report")]

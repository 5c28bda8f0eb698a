"""Running an analysis over all the people in some recordings, and gathering its result."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bci.analysis.cohort import run_for_each_person
from bci.analysis.people import People, RunFiles
from bci.analysis.request import Request
from bci.analysis.studies.findings import Findings, json_ready
from bci.analysis.work import Outcome, analyse_person, study_of
from bci.common import Result, one_thread
from bci.spelling import Spelling, current_spelling, spelt

RunsByPerson = Mapping[str, Sequence[RunFiles]]
_ONLY_IN_FILES = ("responses", "coupling", "curves")  # tables that are too long for the JSON


def _analyse_with(spelling: Spelling, *arguments: Any) -> Outcome:
    """Analyse one person, naming options as the caller spelt them. A worker process would not know how."""
    with spelt(spelling):
        return analyse_person(*arguments)


def analyse_people(
    people: RunsByPerson, request: Request, jobs: int, dask: str | None, notes: list[str], advance: Callable[[], None]
) -> dict[str, Outcome]:
    """Each person's outcome. Their notes are added to ``notes``, under their name unless everyone has the same."""
    prefixes = {name: f"{name}: " if len(people) > 1 else "" for name in people}
    work = []
    for number, (name, runs) in enumerate(people.items()):
        work.append((current_spelling(), runs, request, number, prefixes[name]))
    outcomes = {}
    for name, outcome in zip(people, run_for_each_person(_analyse_with, work, jobs, dask), strict=True):
        outcomes[name] = outcome
        advance()
    for name, outcome in outcomes.items():
        for note in outcome.notes:
            is_shared = all(note in other.notes for other in outcomes.values())
            notes.append(note if is_shared else prefixes[name] + note)
    return outcomes


def conclude(request: Request, outcomes: Mapping[str, Outcome], notes: list[str]) -> Findings:
    """The findings of all people together."""
    with one_thread():
        return study_of(request).conclude({name: outcome.found for name, outcome in outcomes.items()}, request, notes)


def _removed(outcomes: Mapping[str, Outcome]) -> list[Result]:
    """What cleaning took out of each signal of each file."""
    rows = []
    for person, outcome in outcomes.items():
        for file, removed in outcome.removed:
            rows.append(
                {
                    "person": person,
                    "file": file,
                    "modality": removed.modality,
                    "steps": removed.steps,
                    "excluded": removed.excluded.tolist(),
                }
            )
    return rows


def result_of(request: Request, people: People, outcomes: Mapping[str, Outcome], findings: Findings) -> Result:
    """The result of ``bci analyze``, but for its notes and the files that it writes."""
    result: Result = {"analysis": request.name, "summary": findings.summary}
    result |= json_ready(findings.figures)
    result |= {name: json_ready(rows) for name, rows in findings.tables.items() if name not in _ONLY_IN_FILES}
    result["n_people"] = len(people.runs)
    result["grouping"] = people.grouping
    result["participants"] = people.codes
    result["n_trials"] = {
        name: outcome.found["n_trials"] for name, outcome in outcomes.items() if "n_trials" in outcome.found
    }
    result["files"] = {}
    for name, runs in people.runs.items():
        result["files"][name] = [str(path) for run in runs for path in run]
    result["removed"] = _removed(outcomes)
    result["simulated"] = any(outcome.is_simulated for outcome in outcomes.values())
    return result

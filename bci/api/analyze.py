"""``bci analyze``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bci import common
from bci.analysis.cohort import each
from bci.analysis.options import Options
from bci.analysis.people import people_of
from bci.analysis.request import Request
from bci.analysis.studies.findings import plain
from bci.analysis.work import analyse_person, study_of
from bci.common import PathLike, Paths, Progress, Result, job, no_progress
from bci.errors import InputError
from bci.outputs import check_output, write_table
from bci.reports.page import REPORT_START
from bci.training.loading import recordings_under

_ONLY_IN_FILES = ("responses", "coupling", "curves")  # tables too long for the JSON


@job
def analyze(
    analysis: str,
    files: Paths,
    *,
    report: PathLike | None = None,
    tables: PathLike | None = None,
    people: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    seed: int = 0,
    jobs: int = 1,
    dask: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Result:
    """Run the ``analysis`` erd, glm, assr, pac, lag or hrf on one person's ``files``, or on several people's.

    The other arguments are the command's options (docs/analyses.md).
    """
    given = Options({key: value for key, value in options.items() if value is not None})
    request = Request(analysis.lower(), given, common.read_corrections(montage, unit), common.as_names(streams), seed)
    if report is not None:
        check_output(Path(report), REPORT_START)
    if tables is not None and Path(tables).exists() and not Path(tables).is_dir():
        raise InputError(f"'{tables}' is a file. Give --tables a folder.")
    notes: list[str] = []
    paths = [found for path in common.as_paths(files) for found in recordings_under(path)]
    owners = people_of(paths, request, people, notes)
    if given.get("exclude") and sum(map(len, owners.values())) > 1:
        raise InputError("--exclude gives times in one recording, and there are several. Give that one alone.")
    work = [(runs, request, at, f"{name}: " * (len(owners) > 1)) for at, (name, runs) in enumerate(owners.items())]
    advance, outcomes = common.counter(progress, "Analysing", len(owners) + 1), {}
    for name, outcome in zip(owners, each(analyse_person, work, jobs, dask), strict=True):
        outcomes[name] = outcome
        advance()
    said = [outcome.notes for outcome in outcomes.values()]  # what holds for everyone is said once
    for own, (*_, title) in zip(said, work, strict=True):
        notes += [note if all(note in other for other in said) else title + note for note in own]
    with common.one_thread():
        findings = study_of(request).conclude({name: own.found for name, own in outcomes.items()}, request, notes)
    rows = plain(findings.tables)
    result: Result = {"analysis": request.name, "summary": findings.summary} | plain(findings.figures)
    result |= {name: own for name, own in rows.items() if name not in _ONLY_IN_FILES} | {
        "n_people": len(owners),
        "n_trials": {name: own.found["n_trials"] for name, own in outcomes.items() if "n_trials" in own.found},
        "files": {name: [str(path) for run in runs for path in run] for name, runs in owners.items()},
        "removed": [
            {
                "person": name,
                "file": file,
                "modality": own.modality,
                "steps": own.steps,
                "excluded": own.excluded.tolist(),
            }
            for name, outcome in outcomes.items()
            for file, own in outcome.removed
        ],
        "simulated": any(own.is_simulated for own in outcomes.values()),
        "report": report and str(report),
        "tables": {},
        "notes": [*dict.fromkeys(notes)],
    }
    if report is not None:
        from bci.reports.analyses.page import write_analysis

        write_analysis(Path(report), request, findings, outcomes, result)
    if tables is not None or report is not None:
        beside = Path(report or request.name)
        for name, own in rows.items():
            path = Path(beside.parent if tables is None else tables) / f"{beside.stem}-{name}.csv"
            result["tables"] |= {name: str(write_table(path, own, result["notes"]))} if own else {}
    advance()
    return result

"""``bci analyze``."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci.analysis.options import OPTIONS, Options
from bci.analysis.over_people import analyse_people, conclude, result_of
from bci.analysis.people import people_of
from bci.analysis.request import Request
from bci.analysis.studies.findings import Findings, json_ready
from bci.analysis.usable import usable_recordings
from bci.common import (
    PathLike,
    Paths,
    Progress,
    Result,
    as_names,
    as_paths,
    counter,
    job,
    no_progress,
    read_corrections,
)
from bci.errors import InputError
from bci.outputs import check_output, write_table
from bci.reports.page import REPORT_START
from bci.spelling import option
from decoders.core.option import with_options

# An analysis refuses the options of the others, so in the signature that all share, each is None.
_KEYWORDS = [
    replace(definition, help=definition.description, default=None, default_help="") for definition in OPTIONS.values()
]


def _given(options: dict[str, Any]) -> Options:
    given: Options = {}
    for keyword, value in options.items():
        if value is None:
            continue
        is_single = keyword in OPTIONS and not OPTIONS[keyword].repeated
        given[keyword] = OPTIONS[keyword].parse(value) if is_single else value
    return given


def _write_tables(findings: Findings, folder: Path, stem: str, notes: list[str]) -> dict[str, str]:
    """Write each table that has rows as ``STEM-NAME.csv``, and return their paths by name."""
    paths = {}
    for name, rows in findings.tables.items():
        if rows:
            paths[name] = str(write_table(folder / f"{stem}-{name}.csv", json_ready(rows), notes))
    return paths


@job
@with_options(_KEYWORDS)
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

    docs/analyses.md says which options each analysis takes, and which keys its result has.
    """
    request = Request(analysis.lower(), _given(options), read_corrections(montage, unit), as_names(streams), seed)
    if report is not None:
        check_output(Path(report), REPORT_START)
    if tables is not None and Path(tables).exists() and not Path(tables).is_dir():
        raise InputError(f"'{tables}' is a file. Give {option('tables')} a folder.")
    notes: list[str] = []
    grouped = people_of(usable_recordings(as_paths(files), request, notes), request, people, notes)
    runs_by_person = grouped.runs
    n_runs = sum(len(runs) for runs in runs_by_person.values())
    if request.options.get("exclude") and n_runs > 1:
        raise InputError(
            f"{option('exclude')} gives times in one recording, and there are several. Give that one alone."
        )

    advance = counter(progress, "Analysing", len(runs_by_person) + 1)
    outcomes = analyse_people(runs_by_person, request, jobs, dask, notes, advance)
    findings = conclude(request, outcomes, notes)
    result = result_of(request, grouped, outcomes, findings)
    result |= {"report": report and str(report), "tables": {}, "notes": list(dict.fromkeys(notes))}

    if report is not None:
        from bci.reports.analyses.page import write_analysis

        write_analysis(Path(report), request, findings, outcomes, grouped, result)
    if tables is not None or report is not None:
        named_after = Path(report or request.name)
        folder = named_after.parent if tables is None else Path(tables)
        result["tables"] = _write_tables(findings, folder, named_after.stem, result["notes"])
    advance()
    return result

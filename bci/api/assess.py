"""``bci assess``."""

import threading
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, cast

from bci.assessment.command_following import assess_days
from bci.assessment.recordings import assess_recordings, check_test, two_commands, with_statements
from bci.assessment.window_tests import LEAST_TO_TEST
from bci.common import PathLike, Paths, Progress, Result, as_paths, job, no_progress
from bci.errors import InputError
from bci.live.output.messages import logging_in_background
from bci.options.commands import ALPHA
from bci.options.shared import OUT, PERMUTATIONS
from bci.outputs import check_output
from bci.reports.assessment import write_assessment
from bci.reports.page import REPORT_START
from bci.results import AssessResult
from bci.spelling import option


@logging_in_background
def _run_and_assess(
    path: Path,
    page: Path | None,
    participant: str | None,
    alpha: float,
    permutations: int,
    progress: Progress,
    *,
    out: PathLike,
    seed: int | None,
    simulate: bool | str,
    typed_note: Sequence[str],
    **run_options: Any,
) -> Result:
    """Run the session that a file describes, on its own trials alone, assess its recording, and report."""
    from bci.bedside.history.notes import make_note
    from bci.bedside.history.session_record import is_newest_verdict, record_assessed_session
    from bci.bedside.language import english_warnings
    from bci.bedside.room.assessing import AttendedAssessment
    from bci.config.spelling import session_spelling
    from bci.config.study import Study
    from bci.session.filing.files import new_files
    from bci.session.filing.ownership import require_own_models
    from bci.session.hearing.patients import simulate_assessed_patient
    from bci.session.runs import run_session

    note = make_note(*typed_note)
    study = Study(path, seed)
    study.notes += english_warnings(study, None)
    table = study.settings.decoder
    if table.rest_after or table.model:
        raise InputError(f"'{path}': an assessment takes decoder.classes, without 'rest_after' or 'model'. Remove it.")
    with session_spelling():
        classes = two_commands(list(study.cues.values()))
    if simulate and isinstance(simulate, str):
        simulate_assessed_patient(study, simulate)
    files = new_files(Path(out), study.settings.name, in_new_folder=True, participant=participant)
    require_own_models(study, files.participant.code)
    files.participant.checks.append(partial(require_own_models, study))
    session = run_session(
        study,
        files,
        simulate=bool(simulate),
        network=False,
        continues=False,
        is_assessment=True,
        make_procedure=partial(AttendedAssessment, alpha=alpha, permutations=permutations, note=note),
        progress=progress,
        **run_options,
    )

    result: Result
    if session["n_completed"] < 2 * LEAST_TO_TEST:
        result = assess_days([], permutations, alpha) | {
            "classes": classes,
            "files": [session["recording"]],
            "notes": [],
            "alpha_share": 1.0,
            "ended_early": False,
        }
        result["reasons"] = [f"The session ended after {session['n_completed']} whole trials."]
        result = with_statements(result, [], study.decoding)
    else:
        named_streams = () if session["simulated"] else table.streams
        with session_spelling():
            result = assess_recordings(
                [Path(session["recording"])],
                study.cues,
                alpha=alpha,
                permutations=permutations,
                modality=table.modality,
                streams=[*named_streams, "cues"],
                progress=progress,
                **study.settings.decoder.trials,  # with the windows as the session has moved them
            )

    notes = list(dict.fromkeys(session["notes"] + result["notes"]))
    if session["resume"] and not result["ended_early"]:
        notes.append(f"For the remaining commands, run this and then assess all its recordings: {session['resume']}")
    unused = [keyword for keyword, value in table.method.items() if value and keyword != "decoder"]
    if unused:
        notes.append(f"The test has its own method, so the decoder's {', '.join(unused)} had no part in the verdict.")
    result |= {
        "participant": session["participant"],
        "notes": notes,
        "folder": session["folder"],
        "recording": session["recording"],
        "model": session["model"],
        "simulated": session["simulated"],
    }
    was_shown = page is None and is_newest_verdict(files, result)  # in the console, with a report of its own
    page = page or Path(session["folder"]) / "assessment.html"
    try:
        write_assessment(page, result, grows=was_shown)
    finally:
        record_assessed_session(files, result)
    return result | {"report": str(page)}


@job
def assess(
    files: Paths,
    classes: str | Mapping[str, str] | None = None,
    *,
    participant: str | None = None,
    report: PathLike | None = None,
    days: bool = False,
    alpha: float = ALPHA.default,
    permutations: int = PERMUTATIONS.default,
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    prompt_seconds: float | None = None,
    rest_after: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    dpf: Mapping[float, float] | None = None,
    arousal: str | None = None,
    medication: str | None = None,
    crs_r: str | None = None,
    note: str | None = None,
    simulate: bool | str = False,
    headless: bool = False,
    out: PathLike | None = None,
    seed: int | None = None,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> AssessResult:
    """Test whether one person's signals follow two commands. ``classes`` and the windows are those of ``train``.

    With ``days``, each folder's files are a day with its own classifier. Given a session file instead of recordings,
    it runs that session first, with the options of ``run``; ``simulate`` may name an unkind patient. Recordings that
    hold another code than ``participant``, or several, are refused. For recordings that do not tell it,
    ``prompt_seconds`` is the length of the longer spoken command, or 0 if the commands were only shown. ``arousal``,
    ``medication``, ``crs_r`` and ``note`` go into a session's history.
    """
    paths = as_paths(files)
    page = None if report is None else Path(report)
    check_test(alpha, permutations)
    if page:
        check_output(page, REPORT_START)
    for_recordings: dict[str, Any] = {
        "days": days,
        "window": window,
        "fnirs_window": fnirs_window,
        "prompt_seconds": prompt_seconds,
        "rest_after": rest_after,
        "modality": modality,
        "streams": streams,
        "montage": montage,
        "unit": unit,
        "dpf": dpf,
    }
    typed_note = ["" if field is None else str(field) for field in (arousal, medication, crs_r, note)]
    if any(path.suffix.lower() == ".toml" for path in paths):
        if len(paths) > 1 or classes or any(for_recordings.values()) or prompt_seconds is not None:
            raise InputError("A session file brings its own classes, windows and signals. Give it alone.")
        for_run: dict[str, Any] = {"simulate": simulate, "headless": headless, "seed": seed, "stop": stop}
        result = _run_and_assess(
            paths[0],
            page,
            participant,
            alpha,
            permutations,
            progress,
            out=out or OUT.default,
            typed_note=typed_note,
            **for_run,
        )
        return cast(AssessResult, result)
    if simulate or headless or out is not None or seed is not None:
        raise InputError(
            f"{option('simulate')}, {option('headless')}, {option('out')} and {option('seed')} are for a session file. "
            "Leave them out."
        )
    if any(typed_note):
        raise InputError("Notes go into the history of a session. Give a session file, or leave them out.")
    if classes is None:
        raise InputError(
            f"Name the two commands' markers with {option('classes')}, as in T1=left,T2=right; or give a session file."
        )
    result = assess_recordings(
        paths,
        classes,
        participant=participant,
        alpha=alpha,
        permutations=permutations,
        progress=progress,
        **for_recordings,
    )
    if page:
        write_assessment(page, result)
    return cast(AssessResult, result | {"report": page and str(page)})

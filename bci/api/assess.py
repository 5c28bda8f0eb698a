"""``bci assess``."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bci.assessment.command_following import LEAST_TO_TEST, judge
from bci.assessment.recordings import assess_recordings, two_commands
from bci.assessment.statements import DISCLAIMER, MEANINGS
from bci.common import PathLike, Paths, Progress, Result, as_paths, job, no_progress
from bci.errors import InputError
from bci.outputs import check_output
from bci.reports.assessment import write_assessment
from bci.reports.page import REPORT_START

MOST_PERMUTATIONS = 20_000


def _conclude(result: Result, page: Path | None, **facts: Any) -> Result:
    result = result | facts | {"meaning": MEANINGS[result["verdict"]], "disclaimer": DISCLAIMER}
    if page:
        write_assessment(page, result)
    return result | {"report": page and str(page)}


def _live(path: Path, page: Path | None, options: dict[str, Any], alpha: float, permutations: int) -> Result:
    from bci.api.run import run
    from bci.config.study import Study

    study = Study(path)
    own = study.settings.decoder
    if own.rest_after or own.model:
        raise InputError(f"'{path}': an assessment takes decoder.classes, without 'rest_after' or 'model'. Remove it.")
    names = two_commands(list(study.cues.values()), "decoder.classes")
    session = run(path, **options)
    if session["n_completed"] < 2 * LEAST_TO_TEST:
        result = judge([], permutations, alpha) | {"classes": names, "files": [session["recording"]], "notes": []}
        result["reasons"] = [f"The session ended after {session['n_completed']} whole trials."]
    else:
        result = assess(
            session["recording"],
            study.cues,
            alpha=alpha,
            permutations=permutations,
            window=own.window,
            fnirs_window=own.fnirs_window,
            modality=own.modality,
            streams=[*(() if session["simulated"] else own.streams), "cues"],
            progress=options["progress"],
        )
    kept = {key: session[key] for key in ("folder", "recording", "model", "simulated")}
    notes = list(dict.fromkeys(session["notes"] + result["notes"]))
    if unused := [key for key, value in own.method.items() if value and key != "decoder"]:
        notes.append(f"The test has its own method, so the decoder's {', '.join(unused)} had no part in the verdict.")
    return _conclude(result, page or Path(session["folder"]) / "assessment.html", notes=notes, **kept)


@job
def assess(
    files: Paths,
    classes: str | Mapping[str, str] | None = None,
    *,
    report: PathLike | None = None,
    days: bool = False,
    alpha: float = 0.05,
    permutations: int = 1000,
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    rest_after: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    dpf: Mapping[float, float] | None = None,
    simulate: bool = False,
    headless: bool = False,
    out: PathLike | None = None,
    seed: int | None = None,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Test whether one person's signals follow two commands. ``classes`` and the windows are those of ``train``.

    With ``days``, each folder's files are a day with its own classifier. Given a session file instead of recordings,
    it runs that session first, with the options of ``run``.
    """
    paths, page = as_paths(files), None if report is None else Path(report)
    if not 0.001 <= alpha <= 0.1:
        raise InputError(f"--alpha must be from 0.001 to 0.1, got {alpha:g}.")
    if not (least := round(5 / alpha)) <= permutations <= MOST_PERMUTATIONS:
        raise InputError(
            f"--permutations must be from {least} to {MOST_PERMUTATIONS} at this alpha, got {permutations}."
        )
    if page:
        check_output(page, REPORT_START)
    if any(path.suffix.lower() == ".toml" for path in paths):
        if len(paths) > 1 or any(
            (classes, days, window, fnirs_window, rest_after, modality, streams, montage, unit, dpf)
        ):
            raise InputError("A session file brings its own classes, windows and signals. Give it alone.")
        options = {"simulate": simulate, "headless": headless, "out": out or "sessions", "seed": seed, "stop": stop}
        return _live(paths[0], page, options | {"progress": progress}, alpha, permutations)
    if simulate or headless or out is not None or seed is not None:
        raise InputError("--simulate, --headless, --out and --seed are for a session file. Leave them out.")
    if classes is None:
        raise InputError(
            "Name the two commands' markers with --classes, as in T1=left,T2=right; or give a session file."
        )
    result = assess_recordings(
        paths,
        classes,
        days=days,
        alpha=alpha,
        permutations=permutations,
        window=window,
        fnirs_window=fnirs_window,
        rest_after=rest_after,
        modality=modality,
        streams=streams,
        montage=montage,
        unit=unit,
        dpf=dpf,
        progress=progress,
    )
    return _conclude(result, page)

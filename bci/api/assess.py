"""``bci assess``."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bci.assessment.command_following import LEAST_TO_TEST, judge
from bci.assessment.days import Day, day_of
from bci.assessment.statements import DISCLAIMER, MEANINGS
from bci.common import PathLike, Paths, Progress, Result, as_paths, job, no_progress, one_thread
from bci.errors import InputError
from bci.outputs import check_output
from bci.recordings.log import is_simulated
from bci.reports.assessment import write_assessment
from bci.reports.page import REPORT_START
from bci.training.dataset import Dataset, TooFewTrials
from bci.training.labelling import parse_classes
from bci.training.loading import load_dataset
from bci.training.method import make_settings

MOST_PERMUTATIONS = 20_000
MOST_TRIALS = 1000  # in a day


def _by_day(paths: Sequence[Path], days: bool) -> dict[str, list[Path]]:
    if not days:
        return {"This recording" if len(paths) == 1 else "This set of recordings": list(paths)}
    folders = list(dict.fromkeys(path.resolve().parent for path in paths))
    is_clear = len({folder.name for folder in folders}) == len(folders)
    return {
        f"Day '{folder.name if is_clear else folder}'": [path for path in paths if path.resolve().parent == folder]
        for folder in folders
    }


def _two(classes: Sequence[str], key: str) -> list[str]:
    if len(names := list(dict.fromkeys(classes))) != 2:
        raise InputError(f"An assessment compares two commands, and {key} has {len(names)}. Markers may share one.")
    return names


def _check_day(dataset: Dataset, seen: dict[str, str], name: str) -> None:
    if len(dataset.trials.labels) > MOST_TRIALS:
        raise InputError(f"{name} has over {MOST_TRIALS} trials, the limit for one. Split it, and use --days.")
    for digest in filter(None, dataset.fingerprints[dataset.modalities[0]]):
        if seen.setdefault(digest, name) != name:
            raise InputError(f"{seen[digest]} and {name} hold the same trials. Give each recording once.")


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
    names = _two(list(study.cues.values()), "decoder.classes")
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
    names = _two([name for _, name in parse_classes(classes)] + ["rest"] * (rest_after is not None), "--classes")
    settings, simulated = make_settings(window, fnirs_window, dpf, reject="none"), False
    found: list[Day] = []
    reasons, notes, seen = list[str](), list[str](), dict[str, str]()
    with one_thread():
        for name, own in _by_day(paths, days).items():
            try:
                dataset = load_dataset(own, classes, settings, rest_after, modality, streams, montage, unit, progress)
            except TooFewTrials as error:
                reasons.append(f"{name} is not tested. {error}")
                continue
            _check_day(dataset, seen, name)
            progress("Assessing", 0, None)
            found.append(day_of(name, dataset, settings, dataset.notes))
            notes += [f"{name}: {note}" if days else note for note in dataset.notes]
            simulated |= any(map(is_simulated, dataset.recordings))
        result = judge(found, permutations, alpha)
    progress("Assessing", 1, 1)
    result["reasons"] = reasons + result["reasons"]
    return _conclude(result, page, classes=names, files=[*map(str, paths)], simulated=simulated, notes=notes)

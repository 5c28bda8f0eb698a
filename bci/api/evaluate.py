"""The commands that cross-validate: ``bci evaluate`` for some recordings, and ``bci study`` for a whole folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from bci.common import PathLike, Paths, Progress, as_names, counter, job, no_progress, one_thread, read_corrections
from bci.errors import InputError
from bci.evaluation.breakdown import breakdown_of
from bci.evaluation.cross_validation import confounds_of, make_splits, notes_on_left_out, run_folds, scores_of
from bci.outputs import check_output
from bci.reports.page import REPORT_START
from bci.results import EvaluateResult, StudyResult
from bci.spelling import option
from bci.training.dataset import Dataset
from bci.training.labelling import class_names, parse_classes
from bci.training.loading import load_dataset, settings_and_prior
from bci.training.method import make_settings
from bci.training.model_warnings import LEARNS
from bci.training.prior import Prior
from decoders.core.notes import merge_notes


def _notes_on_prior(dataset: Dataset, prior: Prior | None) -> list[str]:
    """A warning if the prior was trained on some of the trials that are to be scored."""
    if prior is None:
        return []
    known = prior.model.training.get("fingerprints", ())
    n_known = sum(fingerprint in known for fingerprint in dataset.fingerprints[dataset.modalities[0]])
    if not n_known:
        return []
    return [f"The prior was trained on {n_known} of these trials, so the scores flatter it."]


@job
def evaluate(
    files: Paths,
    classes: str | Mapping[str, str],
    *,
    report: PathLike | None = None,
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    rest_after: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    dpf: Mapping[float, float] | None = None,
    population: bool = False,
    prior: PathLike | None = None,
    unlabelled: bool = False,
    progress: Progress = no_progress,
    **method: Any,
) -> EvaluateResult:
    """Cross-validate by person, by file, or by blocks of trials in a single file. The arguments are those of ``train``.

    ``report`` names an HTML page to write; its figures are then in the result too, under ``details``.
    """
    if report is not None:
        check_output(Path(report), REPORT_START)
    options = dict(method, window=window, fnirs_window=fnirs_window, dpf=dpf, population=population)
    settings, start = settings_and_prior(options, prior, unlabelled=unlabelled)
    with one_thread():
        dataset = load_dataset(
            files, classes, settings, rest_after, modality, streams, montage, unit, progress, start, unlabelled
        )
        splits = make_splits(dataset)
        notes = dataset.notes + _notes_on_prior(dataset, start)
        if settings.adapt == "labels":
            notes.append(LEARNS)
        if report is None:
            advance = counter(progress, "Evaluating", len(splits) * (dataset.n_fit_steps + 1))
            folds = run_folds(dataset, splits, notes, advance)
        else:
            from bci.evaluation.details import details_of, run_detailed_folds
            from bci.reports.evaluation import write_evaluation
            from bci.reports.figures import importing_matplotlib

            advance = counter(progress, "Evaluating", len(splits) * (dataset.n_fit_steps + 2))
            with importing_matplotlib():
                detailed = run_detailed_folds(dataset, splits, notes, advance)
            folds = [part.fold for part in detailed]
        notes += notes_on_left_out(folds)
        result = scores_of(dataset, folds) | breakdown_of(dataset, folds) | confounds_of(dataset, splits, notes)
        result |= {"report": report and str(report), "notes": merge_notes(notes)}
        if report is not None:
            advance = counter(progress, "Reporting", 2)
            result["details"] = details_of(dataset, detailed)
            advance()
            write_evaluation(Path(report), dataset, result, start.path if start else None, unlabelled)
            advance()
    return cast(EvaluateResult, result)


@job
def study(
    folder: PathLike,
    classes: str | Mapping[str, str] | None = None,
    *,
    report: PathLike | None = None,
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    rest_after: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    dpf: Mapping[float, float] | None = None,
    progress: Progress = no_progress,
) -> StudyResult:
    """Score every session under ``folder``, by person and day, and sum up each paradigm. The folder is only read.

    A session brings its own classes and method. ``classes`` and the options of ``train`` are for the recordings that
    have none, such as other programs'.
    """
    from bci.reports.study import write_study
    from bci.studies.method import Method
    from bci.studies.scoring import Request
    from bci.studies.survey import survey

    if report is not None:
        check_output(Path(report), REPORT_START)
    given = None
    if classes is not None:
        markers = dict(parse_classes(classes))
        class_names(markers, rest_after)  # refuses too few or too many
        settings = make_settings(window, fnirs_window, dpf)
        given = Method(
            classes=markers, settings=settings, rest_after=rest_after, modality=modality, streams=as_names(streams)
        )
    elif any((window, fnirs_window, rest_after, modality, streams, montage, unit, dpf)):
        raise InputError(
            "Sessions bring their own windows and signals. Such options are for other recordings, and need "
            f"{option('classes')}."
        )
    request = Request(given, read_corrections(montage, unit), varies_training=report is not None)
    with one_thread():
        result = survey(Path(folder), request, progress)
    result["report"] = report and str(report)
    if report is not None:
        progress("Reporting", 0, 1)
        write_study(Path(report), result)
        progress("Reporting", 1, 1)
    return cast(StudyResult, result)

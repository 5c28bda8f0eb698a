"""``bci evaluate``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bci.common import PathLike, Paths, Progress, Result, counter, job, no_progress, one_thread
from bci.evaluation.cross_validation import make_splits, run_folds, scores_of
from bci.outputs import check_output
from bci.reports.page import REPORT_START
from bci.training.dataset import Dataset
from bci.training.loading import load_dataset, settings_and_prior
from bci.training.model_warnings import LEARNS
from bci.training.prior import Prior


def _seen_before(dataset: Dataset, prior: Prior | None) -> list[str]:
    known = prior.model.training.get("fingerprints", ()) if prior else ()
    if n_known := sum(digest in known for digest in dataset.fingerprints[dataset.modalities[0]]):
        return [f"The prior was trained on {n_known} of these trials, so the scores flatter it."]
    return []


def _merged(notes: Sequence[str]) -> list[str]:
    """Each once. The folds leave out slightly different channels for a reason, and those are listed together."""
    merged: dict[str, dict[str, None]] = {}
    for note in notes:
        reason, _, names = note.partition(": ") if note.startswith("Left out ") else (note, "", "")
        merged.setdefault(reason, {}).update(dict.fromkeys(names.removesuffix(".").split(", ") if names else ()))
    return [f"{reason}: {', '.join(names)}." if names else reason for reason, names in merged.items()]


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
) -> Result:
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
        splits, notes = make_splits(dataset), dataset.notes + _seen_before(dataset, start)
        notes += [LEARNS] * (settings.adapt == "labels")
        advance = counter(progress, "Evaluating", len(splits) * (dataset.n_fit_steps + 1))
        folds = run_folds(dataset, splits, notes, advance)
        result = scores_of(dataset, folds) | {"report": report and str(report), "notes": _merged(notes)}
        if report is not None:
            from bci.evaluation.details import details_of
            from bci.reports.evaluation import write_evaluation

            result["details"] = details_of(dataset, folds, counter(progress, "Reporting", 2 * len(folds) + 1))
            write_evaluation(Path(report), dataset, result, start.path if start else None, unlabelled)
    return result

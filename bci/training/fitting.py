"""From fitters to a model's branches, and the record of how they did."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from bci.errors import InputError
from bci.spelling import option
from decoders.core.fitter import Fitter
from decoders.core.fusion import softmax
from decoders.core.settings import Settings
from decoders.core.trials import Trials
from decoders.errors import DecoderError
from decoders.stats.metrics import score
from decoders.training import BranchTrainer, FittedBranch, fit_alone, fit_concatenated, stacked


@contextmanager
def _offering_the_other_modality(fitter: Fitter, fitters: Iterable[Fitter]) -> Iterator[None]:
    try:
        yield
    except DecoderError as error:
        others = [other.modality for other in fitters if other.modality != fitter.modality]
        hint = f" Or go on with {option('modality', others[0])}." if others else ""
        raise InputError(f"{error}{hint}") from error


def fit_branches(
    fitters: Mapping[str, Fitter],
    trials: Trials,
    train: np.ndarray,
    settings: Settings,
    notes: list[str],
    advance: Callable[[], None],
    watched: Sequence[int] = (),
) -> list[FittedBranch]:
    """Fit a branch for each of the ``fitters``, which are keyed by its name, and fuse them as the settings say."""
    is_joint = settings.fusion == "concatenation" and len(fitters) > 1
    trainers = []
    fits = []
    for name, fitter in fitters.items():
        with _offering_the_other_modality(fitter, fitters.values()):
            trainer = BranchTrainer(fitter, trials, train, settings, notes, name, watched)
            trainers.append(trainer)
            advance()
            if not is_joint:
                fits.append(fit_alone(trainer, trials, advance))
    if is_joint:
        return fit_concatenated(trainers, trials, advance)
    return stacked(trainers, fits, trials.labels) if len(fits) > 1 else fits


def _held_out_scores(fits: Sequence[FittedBranch], trials: Trials, used: np.ndarray) -> dict[str, Any]:
    """The scores of these branches on the trials ``used``, fused as the engine would fuse them."""
    rows = []
    for trial in used.tolist():
        contributing = [fit for fit in fits if trial in fit.log_odds]
        log_odds = np.zeros(len(trials.classes))
        for fit in contributing:
            weight = fit.branch.weight if len(contributing) > 1 else 1
            log_odds += weight * fit.log_odds[trial]
        rows.append(softmax(log_odds.tolist()))
    return score(np.array(rows), trials.labels[used], np.zeros(len(used)))._asdict()


def record_of(fits: Sequence[FittedBranch], trials: Trials, used: np.ndarray) -> dict[str, Any]:
    """The part of a model's training record that has the trials' counts, and their scores while they were held out."""
    by_branch = {fit.branch.name: _held_out_scores([fit], trials, used) for fit in fits}
    by_run = []
    for run in np.unique(trials.runs[used]).tolist():
        in_run = used[trials.runs[used] == run]
        by_run.append({"run": run, "n_trials": len(in_run), **_held_out_scores(fits, trials, in_run)})
    return {
        "n_trials": len(used),
        "classes": dict(zip(trials.classes, trials.counts(used).tolist(), strict=True)),
        "held_out": _held_out_scores(fits, trials, used) | {"modalities": by_branch},
        "held_out_by_run": by_run,
    }

"""From fitters to a model's branches, and the record of how they did."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from bci.errors import InputError
from decoders.core.fitter import Fitter
from decoders.core.fusion import softmax
from decoders.core.settings import Settings
from decoders.core.trials import Trials
from decoders.errors import DecoderError
from decoders.stats.metrics import score
from decoders.training import BranchTrainer, Fitted, fit_alone, fit_concatenated, stacked


@contextmanager
def _offering_the_other(fitter: Fitter, fitters: Sequence[Fitter]) -> Iterator[None]:
    try:
        yield
    except DecoderError as error:
        others = [other.modality for other in fitters if other is not fitter]
        raise InputError(f"{error}{f' Or go on with --modality {others[0]}.' if others else ''}") from error


def fit_branches(
    fitters: Sequence[Fitter],
    trials: Trials,
    train: np.ndarray,
    settings: Settings,
    notes: list[str],
    advance: Callable[[], None],
) -> list[Fitted]:
    is_joint, trainers, fits = settings.fusion == "concatenation" and len(fitters) > 1, [], []
    for fitter in fitters:
        with _offering_the_other(fitter, fitters):
            trainers.append(BranchTrainer(fitter, trials, train, settings, notes))
            advance()
            fits += [] if is_joint else [fit_alone(trainers[-1], trials, advance)]
    if is_joint:
        return fit_concatenated(trainers, trials, advance)
    return stacked(trainers, fits, trials.labels) if len(fits) > 1 else fits


def record_of(fits: Sequence[Fitted], trials: Trials, used: np.ndarray) -> dict[str, Any]:
    """The trials' counts, and their scores while they were held out."""

    def held_out(chosen: Sequence[Fitted]) -> dict[str, Any]:
        rows = []
        for trial in used.tolist():
            spoken = [fit for fit in chosen if trial in fit.log_odds]
            odds = [fit.log_odds[trial] * (fit.branch.weight if len(spoken) > 1 else 1) for fit in spoken]
            rows.append(softmax(sum(odds, np.zeros(len(trials.classes))).tolist()))
        return score(np.array(rows), trials.labels[used], np.zeros(len(used)))._asdict()

    return {
        "n_trials": len(used),
        "classes": dict(zip(trials.classes, trials.counts(used).tolist(), strict=True)),
        "held_out": held_out(fits) | {"modalities": {fit.branch.modality: held_out([fit]) for fit in fits}},
    }

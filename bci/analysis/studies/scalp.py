"""Regressing the scalp's blood flow and the breath out of a run's long pairs. Arrays here are at ``HB_RATE``."""

from collections.abc import Mapping, Sequence

import numpy as np

from bci.analysis.cleaning.systemic import best_short_pairs, tcca_prediction
from bci.analysis.methods.arrays import TINY
from bci.analysis.methods.filters import resampled, zero_phase
from bci.analysis.methods.responses import regressors
from bci.analysis.options import Span
from bci.analysis.runs import Run
from bci.printable import listing
from decoders.fnirs.short_channels import regress_out

HB_RATE = 4.0  # Hz. ``hrf`` takes these arrays as they are, so its ``RATE`` is the same
_MIN_SECONDS = 10  # of clean signal, to fit a regressor


def task_design(run: Run, onsets: Sequence[np.ndarray], duration: float, basis: str = "canonical") -> np.ndarray:
    """The task's regressors (n_times, n_regressors), from each class's ``onsets``. Without classes there are none."""
    times = np.arange(int(run.seconds * HB_RATE)) / HB_RATE
    return regressors(times, onsets, duration, basis) if len(onsets) else np.empty((len(times), 0))


def scalp_regressors(run: Run, method: str, band: Span, task: np.ndarray) -> np.ndarray | None:
    """One nuisance regressor for each channel of the long pairs, as (n_chromophores, n_long_pairs, n_times).

    It is chosen or fitted in ``band``, beside the ``task_design``. Gives None if the ``method`` is "none", or the run
    has no short pair, no auxiliary signal for tCCA, or too little clean signal.
    """
    n_times = len(task)
    n_long = len(run.long_pairs)
    hb = resampled(run.hb.values, run.hb.sfreq, HB_RATE, n_times)
    filtered = zero_phase(hb, HB_RATE, *band)
    good = run.hb.good_at(HB_RATE, n_times)
    sources = list(filtered[:, n_long:].reshape(-1, n_times))
    if method == "tcca" and run.aux.names:
        aux = resampled(run.aux.values, run.aux.sfreq, HB_RATE, n_times)
        sources += list(zero_phase(aux, HB_RATE, *band))
    if method == "none" or not sources or good.sum() < _MIN_SECONDS * HB_RATE:
        return None
    if method == "tcca":
        return np.array(
            [tcca_prediction(chromophore[:n_long], np.array(sources), HB_RATE, task, good) for chromophore in filtered]
        )
    return np.asarray(hb[:, best_short_pairs(filtered[0], run.pairs, task, good, method)])


def regress_scalp(run: Run, method: str, band: Span, task: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The long pairs' haemoglobin (n_chromophores, n_long_pairs, n_times), before and after the scalp regression.

    The weights of the ``scalp_regressors`` are fitted in ``band``. If there are none, the second array is None.
    """
    hb = resampled(run.hb.values[:, : len(run.long_pairs)], run.hb.sfreq, HB_RATE, len(task))
    nuisance = scalp_regressors(run, method, band, task)
    if nuisance is None:
        return hb, None
    good = run.hb.good_at(HB_RATE, len(task))
    y = regress_out(task[good], zero_phase(hb, HB_RATE, *band).T[good])
    x = regress_out(task[good], zero_phase(nuisance, HB_RATE, *band).T[good])
    slopes = (x * y).sum(axis=0) / np.maximum((x * x).sum(axis=0), TINY)
    return hb, hb - slopes.T[..., None] * nuisance


def note_missing_regressors(has_regressors: Mapping[str, bool], method: str, notes: list[str]) -> None:
    """Add a note on the runs that had no scalp regressor. ``has_regressors`` is by the run's name."""
    lacking = [name for name, has in has_regressors.items() if not has]
    if method != "none" and lacking:
        source = "short pair or auxiliary signal" if method == "tcca" else "short pair"
        notes.append(f"{listing(lacking)}: there is no {source}, so the scalp's blood and the breath are not removed.")

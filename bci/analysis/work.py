"""Everything that is done for one person. It may run in another process, or on another machine."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bci.analysis.cleaning.series import CleaningRecord
from bci.analysis.methods.arrays import Results
from bci.analysis.people import RunFiles
from bci.analysis.request import Request
from bci.analysis.runs import clean_run, n_parts_to_tell_apart, read_run
from bci.analysis.shared_channels import with_shared_channels
from bci.common import job, one_thread
from bci.errors import InputError
from drivers.core.recording import Recording


class Outcome(NamedTuple):
    """What one person's runs have given."""

    found: Results  # by the study's ``analyse_runs``
    removed: list[tuple[str, CleaningRecord]]  # for each signal of each run, with the run's name
    notes: list[str]
    is_simulated: bool


def study_of(request: Request) -> ModuleType:
    """The module of ``bci.analysis.studies`` that does the requested analysis."""
    return import_module(f"bci.analysis.studies.{request.name}")


@job
def analyse_recordings(
    recordings: Iterable[Recording], request: Request, seed: int, notes: list[str], n_parts: int = 1
) -> Outcome:
    """Clean and analyse one person's recordings. Each is a run, which goes by the last ``n_parts`` of its path."""
    with one_thread():
        runs = [clean_run(recording, request, seed, notes, n_parts) for recording in recordings]
        runs = with_shared_channels(runs, notes)
        results = study_of(request).analyse_runs(runs, request, seed, notes)
    removed = [(run.name, record) for run in runs for record in run.cleaning]
    return Outcome(results, removed, notes, any(run.is_simulated for run in runs))


def analyse_person(runs: Sequence[RunFiles], request: Request, number: int, error_prefix: str) -> Outcome:
    """Read, clean and analyse one person's files.

    The person's ``number`` in the group gives them a seed of their own. ``error_prefix`` names them in an error.
    """
    seed = int(np.random.SeedSequence((request.seed, number)).generate_state(1)[0])
    notes: list[str] = []
    n_parts = n_parts_to_tell_apart([files[0] for files in runs])
    recordings = (read_run(files, request, notes, n_parts) for files in runs)  # lazily, so that few are in memory
    try:
        return analyse_recordings(recordings, request, seed, notes, n_parts)
    except InputError as error:
        raise InputError(f"{error_prefix}{error}") from None

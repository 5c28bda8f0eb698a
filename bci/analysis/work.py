"""Everything that is done for one person. It may run in another process, or on another machine."""

from collections.abc import Iterable, Sequence
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from bci.analysis.cleaning.series import Removed
from bci.analysis.methods.arrays import Found
from bci.analysis.people import Files
from bci.analysis.request import Request
from bci.analysis.runs import cleaned, read_run
from bci.analysis.studies.trials import with_shared_channels
from bci.common import job, one_thread
from bci.errors import InputError
from drivers.core.recording import Recording


class Outcome(NamedTuple):
    found: Found
    removed: list[tuple[str, Removed]]  # with the run's name
    notes: list[str]
    is_simulated: bool


def study_of(request: Request) -> ModuleType:
    return import_module(f"bci.analysis.studies.{request.name}")


@job
def outcome_of(recordings: Iterable[Recording], request: Request, seed: int, notes: list[str]) -> Outcome:
    with one_thread():
        runs = with_shared_channels([cleaned(own, request, seed, notes) for own in recordings], notes)
        found = study_of(request).person(runs, request, seed, notes)
    removed = [(run.name, own) for run in runs for own in run.removed]
    return Outcome(found, removed, notes, any(run.is_simulated for run in runs))


def analyse_person(runs: Sequence[Files], request: Request, number: int, title: str) -> Outcome:
    """``title`` begins an error about this person."""
    seed, notes = int(np.random.SeedSequence((request.seed, number)).generate_state(1)[0]), list[str]()
    try:
        return outcome_of((read_run(files, request, notes) for files in runs), request, seed, notes)
    except InputError as error:
        raise InputError(f"{title}{error}") from None

"""Making a session's simulated participant one of the unkind patients."""

import math

from bci.config.study import Study
from bci.errors import InputError
from bci.spelling import option
from drivers.simulator.settings import FALLS_ASLEEP, PATIENTS
from paradigms.plan import steps_of


def _simulate(study: Study, changes: dict[str, float]) -> None:
    simulation = study.settings.simulation.model_copy(update=changes)
    study.settings = study.settings.model_copy(update={"simulation": simulation})


def simulate_patient(study: Study, name: str) -> None:
    """Give the session's simulation the settings of that patient. A trait that its file sizes keeps that size."""
    if name not in PATIENTS:
        raise InputError(f"{option('simulate')} takes {', '.join(PATIENTS)} or nothing, got {name!r}.")
    given = study.settings.simulation
    _simulate(study, {key: size and (getattr(given, key) or size) for key, size in PATIENTS[name].items()})


def simulate_assessed_patient(study: Study, name: str) -> None:
    """Likewise for a session of commands alone, halfway through which the patient who falls asleep does so."""
    simulate_patient(study, name)
    if name == FALLS_ASLEEP and not study.settings.simulation.asleep_after:
        seconds = sum(step.seconds for step in steps_of(study.trials) if math.isfinite(step.seconds))
        _simulate(study, {"asleep_after": round(seconds / 2, 1)})

"""The simulated participant of a code, and a stand-in for a model that cannot decode that person."""

import hashlib
import itertools
import math
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci.common import one_thread
from bci.config.study import Study
from bci.engine.stream_selection import choose_inputs
from bci.errors import InputError
from bci.recordings.participants import code_key, owner_of
from bci.recordings.session_folder import recordings_of, sessions_of
from bci.session.filing.files import Files
from bci.training.adapting import as_stored, with_adaptation
from bci.training.dataset import Dataset
from decoders.core.settings import Settings
from decoders.model import Model
from drivers.core.base import Chunk
from drivers.core.clock import VirtualClock
from drivers.core.recording import Recording, Stream
from drivers.simulator.participant import Participant
from drivers.simulator.settings import Simulation
from paradigms.plan import steps_of

STANDS_IN_FOR = "stands_in_for"  # in a stand-in's training record, the name of the file that it replaces
_SEEDS = 2**63
_OTHER_DAY = 2**62  # added to the number of a session, for signals that no rehearsal has
_TRIALS_PER_CLASS = 10
_MOST_DRAWS = 100
_LEAD_SECONDS = 15.0  # before the first cue and after the last, which fills the windows of fNIRS
_RESPONSE_SECONDS = 1.0  # that a routine lasts which waits for a key
_BLOCK_SECONDS = 8.0


def simulated_person(simulation: Simulation, files: Files) -> Simulation:
    """The simulation for a session's code: always the same head, and other signals in each of its recordings."""
    participant = files.participant.code
    seed = simulation.seed
    n_recorded = files.part - 1
    if participant:
        n_filed = sum(len(recordings_of(folder)) for folder in sessions_of(files.out, participant))
        n_recorded = max(n_recorded, n_filed)
        digest = hashlib.sha256(code_key(participant).encode()).digest()
        seed = (seed + int.from_bytes(digest[:6])) % _SEEDS
    return replace(simulation, seed=seed, session=(simulation.session + n_recorded) % _SEEDS)


def _script(study: Study) -> list[tuple[float, str]]:
    """The time and marker of the session's own cues, over and over until each class has had enough."""
    script = []
    counts = Counter(dict.fromkeys(study.trial_markers.values(), 0))
    start = _LEAD_SECONDS
    for trial in itertools.chain.from_iterable(map(study.draw, range(_MOST_DRAWS))):
        for step in steps_of([trial]):
            for offset, marker in step.timed_markers:
                script.append((start + offset, marker))
                if marker in study.trial_markers:
                    counts[study.trial_markers[marker]] += 1
            start += step.seconds if math.isfinite(step.seconds) else _RESPONSE_SECONDS
        if min(counts.values()) >= _TRIALS_PER_CLASS:
            break
    return sorted(script)


def _perform(simulation: Simulation, script: list[tuple[float, str]], seconds: float) -> Recording:
    clock = VirtualClock()
    end = clock.now() + seconds
    person = Participant(simulation, clock, script)
    chunks: list[Chunk] = person.read(0)
    while clock.now() < end:
        clock.sleep(_BLOCK_SECONDS)
        chunks += person.read(0)
    streams = []
    for index, info in enumerate(person.streams):
        own = [chunk for chunk in chunks if chunk.stream == index]
        samples = np.concatenate([chunk.samples for chunk in own])
        streams.append(Stream(info, samples, np.concatenate([chunk.stamps for chunk in own])))
    return Recording(Path("the simulated participant"), streams)


def _settings_like(study: Study) -> Settings:
    """The default method, with the windows and the early stop of the model that is replaced, or else the file's."""
    planned = study.decoding
    settings = Settings(window=planned.window, fnirs_window=planned.fnirs_window, stop_at=planned.stop_at)
    if study.model is None:
        return settings
    for modality, key, shortest in (("eeg", "window", 0.5), ("fnirs", "fnirs_window", 1.0)):
        for branch in study.model.branches_of(modality)[:1]:
            start, end = branch.window
            settings = replace(settings, **{key: (start, max(end, start + shortest))})  # type: ignore[arg-type]
    return replace(settings, stop_at=study.model.stop_at)


def _stand_in(study: Study, simulation: Simulation, name: str) -> Model:
    replaced = study.model
    modality = study.settings.decoder.modality
    classes = study.trial_markers
    if replaced:
        classes = dict(sorted(classes.items(), key=lambda cue: replaced.classes.index(cue[1])))
        if len(replaced.modalities) == 1:
            modality = replaced.modalities[0]
    settings = _settings_like(study)
    script = _script(study)
    seconds = script[-1][0] + max(settings.window[1], settings.fnirs_window[1]) + (study.rest_after or 0)
    other_day = replace(simulation, session=(simulation.session + _OTHER_DAY) % _SEEDS)
    with one_thread():
        recording = _perform(other_day, script, seconds + _LEAD_SECONDS)
        dataset = Dataset([recording], classes, settings, rest_after=study.rest_after, modality=modality)
        model = dataset.fit(np.arange(len(dataset.trials.labels)), [], lambda: None)
    adapt = study.decoding.adapt
    if replaced and any(branch.learning for branch in replaced.branches):
        adapt = "labels"
    if adapt:
        model = with_adaptation(model, adapt)
    # It keeps the owner, so that a rehearsal is refused where the session would be.
    facts = {STANDS_IN_FOR: name, "participant": owner_of(replaced) if replaced else None}
    return as_stored(replace(model, training=model.training | facts))


def _decodes(model: Model, study: Study, simulation: Simulation) -> bool:
    """Whether a model can run on the simulated participant's channels and rates."""
    infos = Participant(simulation, VirtualClock()).streams
    modality = study.settings.decoder.modality
    if modality and modality not in model.modalities:
        return True  # a mistake in the file, which the session goes on to report
    try:
        choose_inputs(model, infos, modality, (), "", [])
    except InputError:
        return False
    return True


def supply_stand_in(study: Study, simulation: Simulation) -> None:
    """Give a rehearsal a model of the simulated participant, if the file names one that is absent or of another cap."""
    path = study.model_path
    if path is None or (study.model and _decodes(study.model, study, simulation)):
        return
    fault = "does not exist, so a real session would not start"
    if study.model:
        fault = "needs other channels or rates than the simulated participant has"
    study.model = _stand_in(study, simulation, path.name)
    study.notes.append(
        f"decoder.model '{path}' {fault}. In this rehearsal a stand-in takes its place: the default decoder, trained "
        f"on {study.model.training['n_trials']} simulated trials."
    )

"""Recordings with labelled trials, from which models are fitted."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from bci._version import __version__
from bci.engine.aux_join import AUX, aux_input, joined
from bci.engine.markers import CueQueue
from bci.engine.stream_selection import Inputs, marker_inputs, signals_to_train_on
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.fingerprints import fingerprints
from bci.recordings.timeline import on_one_timeline
from bci.spelling import option
from bci.training.fitting import fit_branches, record_of
from bci.training.labelling import class_names, parse_classes, resolve_markers
from bci.training.layouts import make_custom_fitter, make_fitter
from bci.training.method import check_method
from bci.training.origins import days_of, distinct_names, numbered_people, one_participant, people_of
from bci.training.prior import Prior, prior_record
from bci.training.unlabelled import centred_prior
from decoders.branch_plan import BranchPlan, plan_branches
from decoders.core.fitter import Fitter
from decoders.core.hops import Hops
from decoders.core.settings import Settings
from decoders.core.trials import Trials
from decoders.model import MODALITIES, Model, has_rest
from decoders.training import N_INNER_FOLDS
from drivers.core.recording import Recording, Stream
from drivers.core.stream_kinds import TITLES

LEAST_TRIALS = 5  # per class

HopsByBranch = dict[str, dict[int, Hops]]  # by the branch's name, then by trial


class TooFewTrials(InputError):
    """A class has too few trials to train on."""


def inputs_of(recording: Recording, modality: str | None, wanted: Sequence[str], notes: list[str]) -> Inputs:
    """The streams of a recording to train on, by role."""
    where = f"'{recording.path}'"
    empty = [index for index, stream in enumerate(recording.streams) if not len(stream.timestamps)]
    inputs = signals_to_train_on(recording.infos, modality, wanted, where, notes, empty)
    if not inputs:
        raise InputError(
            f"There are no {TITLES[modality] if modality else 'EEG or fNIRS'} samples in {where}. See what it "
            f"holds with 'bci info'; a stream of unknown kind needs {option('montage')}."
        )
    return inputs | marker_inputs(recording.infos, wanted)


def _reach(plans: Sequence[BranchPlan]) -> tuple[float, float]:
    """The first and last second around its marker that a trial uses in any of these branches."""
    return min(plan.reach[0] for plan in plans), max(plan.reach[1] for plan in plans)


class Dataset:
    """The labelled trials of some recordings, and a fitter for each branch of the model that is to be trained.

    Args:
        recordings: One for each run.
        classes: The class of each marker.
        settings: The decoder's settings.
        rest_after: Seconds from each marker to a trial of rest.
        modality: The only kind of signal to use.
        wanted: The streams to use, where several fit.
        prior: The model to start the EEG's branch from.
        unlabelled: Whether the trials' labels serve for scoring alone.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        classes: str | Mapping[str, str],
        settings: Settings,
        *,
        rest_after: float | None = None,
        modality: str | None = None,
        wanted: Sequence[str] = (),
        prior: Prior | None = None,
        unlabelled: bool = False,
    ) -> None:
        self.settings = settings
        self._rest_after = rest_after
        self._prior = prior
        self._is_unlabelled = unlabelled
        self._files = [str(recording.path) for recording in recordings]
        self.recordings: list[Recording] = []
        self.notes: list[str] = []
        for recording, name in zip(recordings, distinct_names([each.path for each in recordings]), strict=True):
            self.recordings.append(replace(recording, streams=on_one_timeline(recording.streams, recording.notes)))
            self.notes += [f"{name}: {note}" for note in recording.notes]
        self.participant = None if settings.population else one_participant(recordings, self.notes)
        self.people = people_of(recordings, self.notes) if settings.population else None  # of each run
        self.inputs = [inputs_of(recording, modality, wanted, self.notes) for recording in self.recordings]
        self.modalities = self._shared_modalities()
        self.plans = plan_branches(settings, self.modalities)
        self.markers = self._resolve_markers(classes)
        self.trials = self._find_trials(class_names(self.markers, rest_after))
        self.notes += check_method(
            settings, self.modalities, has_rest=has_rest(self.trials.classes), has_prior=bool(prior)
        )
        self.streams = {kind: self._streams_of(kind) for kind in self.modalities}  # each has one for every run
        self.fingerprints = {kind: self._fingerprints_of(kind) for kind in self.modalities}  # one for every trial
        self._refuse_copies()
        if settings.aux:
            self._join_aux()
        self.fitters = {plan.name: self._fitter_for(plan) for plan in self.plans}
        start, end = _reach(self.plans)
        self.extent = end - start
        self.n_fit_steps = len(self.fitters) * (N_INNER_FOLDS + 1)

    def fitter(self, modality: str, settings: Settings, notes: list[str]) -> Fitter:
        """A fitter of these trials for the built-in decoder of a modality that ``settings`` name."""
        return make_fitter(modality, self.streams[modality], self._files, self.trials, settings, notes)

    def _fitter_for(self, plan: BranchPlan) -> Fitter:
        streams = self.streams[plan.modality]
        notes = self.notes if plan.name == plan.modality else []  # a stream's further branches would repeat them
        if plan.is_custom:
            return make_custom_fitter(plan, streams, self._files, self.trials, notes)
        prior = None
        if self._prior and plan.name == "eeg":
            prior = self._prior.branch(self.trials.classes, self.participant)
        return make_fitter(plan.modality, streams, self._files, self.trials, plan.settings, notes, prior)

    def _shared_modalities(self) -> list[str]:
        modalities = [kind for kind in MODALITIES if any(kind in inputs for inputs in self.inputs)]
        for file, inputs in zip(self._files, self.inputs, strict=True):
            absent = [kind for kind in modalities if kind not in inputs]
            if absent:
                raise InputError(
                    f"'{file}' has no {TITLES[absent[0]]}, which another of the files has. Give files of one "
                    f"kind, or choose with {option('modality')}."
                )
        return modalities

    def _streams_of(self, modality: str) -> list[Stream]:
        return [run.streams[inputs[modality]] for run, inputs in zip(self.recordings, self.inputs, strict=True)]

    def _fingerprints_of(self, modality: str) -> list[str | None]:
        digests = []
        for run, stream in enumerate(self.streams[modality]):
            digests += fingerprints(stream, self.trials.onsets[self.trials.runs == run])
        return digests

    def _join_aux(self) -> None:
        for run, (recording, inputs) in enumerate(zip(self.recordings, self.inputs, strict=True)):
            inputs |= aux_input(recording.infos, inputs["fnirs"], self.settings.aux, f"'{recording.path}'")
            if AUX in inputs:
                fnirs = self.streams["fnirs"][run]
                self.streams["fnirs"][run] = joined(fnirs, recording.streams[inputs[AUX]], self.settings.aux)

    def _marker_streams(self, run: int) -> dict[int, Stream]:
        streams = self.recordings[run].streams
        return {index: streams[index] for index in self.inputs[run].values() if streams[index].info.kind == "markers"}

    def _resolve_markers(self, classes: str | Mapping[str, str]) -> dict[str, str]:
        present: set[str] = set()
        for run in range(len(self.recordings)):
            for stream in self._marker_streams(run).values():
                present.update(stream.samples[:, 0])
        return resolve_markers(parse_classes(classes), present, listing([f"'{file}'" for file in self._files]))

    def _is_recorded(self, run: int, onset: float) -> bool:
        """Whether the recording holds all of a trial for at least one branch."""
        for plan in self.plans:
            stream = self.recordings[run].streams[self.inputs[run][plan.modality]]
            start, end = plan.reach
            if stream.timestamps[0] <= onset + start and onset + end <= stream.timestamps[-1] + 1.5 / stream.info.sfreq:
                return True
        return False

    def _cues_of(self, run: int) -> list[tuple[float, str]]:
        """The onset and class of each trial that lies inside a run."""
        file = self._files[run]
        queue = CueQueue(self.markers, self._rest_after, dict(enumerate(self.recordings[run].infos)))
        for index, stream in self._marker_streams(run).items():
            queue.add(stream.samples[:, 0], stream.timestamps.tolist(), index)
        cues = queue.due(math.inf)
        if not cues and self.settings.population:
            self.notes.append(f"{file}: it has none of the markers, and is left out.")
        elif not cues:
            raise InputError(f"'{file}' has none of the markers {listing(list(self.markers))}. Leave the file out.")
        kept = [(onset, name) for onset, name in cues if self._is_recorded(run, onset)]
        if len(kept) < len(cues):
            self.notes.append(f"{file}: {len(cues) - len(kept)} trials reach outside the recording and are left out.")
        return kept

    def _find_trials(self, classes: tuple[str, ...]) -> Trials:
        rows = []
        for run in range(len(self.recordings)):
            rows += [(run, onset, classes.index(name)) for onset, name in self._cues_of(run)]
        counts = Counter(label for _, _, label in rows)
        rarest = min(range(len(classes)), key=lambda label: counts[label])
        if counts[rarest] < LEAST_TRIALS:
            raise TooFewTrials(
                f"Too few trials: class '{classes[rarest]}' has {counts[rarest]} whose windows lie inside the "
                f"recording, and {LEAST_TRIALS} are needed. Record more, or add files."
            )
        runs, onsets, labels = map(np.array, zip(*rows, strict=True))
        if self.people:
            return Trials(runs, onsets, labels, classes, people=numbered_people(self.people, runs))
        return Trials(runs, onsets, labels, classes, days=days_of(self.recordings)[runs])

    def _refuse_copies(self) -> None:
        """Refuse the same trial in two files, where it would be tested on a model that was trained on it."""
        first_run: dict[str, int] = {}
        for digest, run in zip(self.fingerprints[self.modalities[0]], self.trials.runs.tolist(), strict=True):
            if digest and first_run.setdefault(digest, run) != run:
                raise InputError(
                    f"'{self._files[first_run[digest]]}' and '{self._files[run]}' hold the same trials. "
                    "Give each recording once."
                )

    def _n_days(self, used: np.ndarray) -> int | None:
        """The days that the trials ``used`` and the person's earlier model come from. None for a population."""
        if self.trials.days is None:
            return None
        n_earlier = self._prior.own_count("n_days", self.participant) if self._prior else 0
        return n_earlier + len(np.unique(self.trials.days[used]))

    def fit(self, train: np.ndarray, notes: list[str], advance: Callable[[], None]) -> Model:
        """Fit a model to the trials ``train`` alone. ``advance`` is called up to ``n_fit_steps`` times."""
        return self.fit_and_watch(train, (), notes, advance)[0]

    def fit_and_watch(
        self, train: np.ndarray, watched: Sequence[int], notes: list[str], advance: Callable[[], None]
    ) -> tuple[Model, HopsByBranch]:
        """The model that ``fit`` gives, and the hops that it worked out, with those of the trials ``watched``.

        Without labels no front end is run, and there are no hops. Several threads may call this at once.
        """
        trials = self.trials
        prior = self._prior
        if prior and self._is_unlabelled:
            template = prior.template(trials.classes, self.markers, self._rest_after, self.participant)
            fnirs = self.streams["fnirs"][0] if "fnirs" in self.streams else None
            return centred_prior(prior, self.fitters["eeg"], train, fnirs, self.settings, template, notes), {}
        fits = fit_branches(self.fitters, trials, train, self.settings, notes, advance, watched)
        used = np.array(sorted({trial for fit in fits for trial in fit.trials}))
        used_digests = []
        for digests in self.fingerprints.values():
            used_digests += [digests[trial] for trial in used if digests[trial]]
        record = {
            "software": f"hybrid-bci {__version__}",
            "settings": asdict(self.settings),
            "participant": self.participant,
            **prior_record(prior, self.participant),
            "n_people": None if trials.people is None else len(np.unique(trials.people[used])),
            "n_days": self._n_days(used),
            **record_of(fits, trials, used),
            "fingerprints": used_digests,
        }
        model = Model(
            classes=trials.classes,
            markers=self.markers,
            rest_after=self._rest_after,
            branches=tuple(fit.branch for fit in fits),
            stop_at=self.settings.stop_at,
            training=record,
        )
        return model, {fit.branch.name: fit.hops for fit in fits}

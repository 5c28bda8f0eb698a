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
from bci.recordings.timeline import on_one_timeline
from bci.training.fitting import fit_branches, record_of
from bci.training.labelling import class_names, fingerprints, parse_classes, resolve_markers
from bci.training.layouts import make_fitter
from bci.training.method import remarks_on
from bci.training.prior import Prior
from bci.training.unlabelled import centred
from decoders.core.fitter import Fitter
from decoders.core.settings import BASELINE_SECONDS, Settings
from decoders.core.trials import Trials
from decoders.model import MODALITIES, Model, has_rest
from decoders.training import N_INNER_FOLDS
from drivers.core.recording import Recording, Stream
from drivers.core.stream_kinds import TITLES

LEAST_TRIALS = 5  # per class


class TooFewTrials(InputError):
    pass


def inputs_of(recording: Recording, modality: str | None, wanted: Sequence[str], notes: list[str]) -> Inputs:
    infos, where = recording.infos, f"'{recording.path}'"
    empty = [at for at, stream in enumerate(recording.streams) if not len(stream.timestamps)]
    inputs = signals_to_train_on(infos, modality, wanted, where, notes, empty)
    if not inputs:
        raise InputError(
            f"There are no {TITLES[modality] if modality else 'EEG or fNIRS'} samples in {where}. See what it "
            "holds with 'bci info'; a stream of unknown kind needs --montage FILE."
        )
    return inputs | marker_inputs(infos, wanted)


class Dataset:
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
        """With ``unlabelled``, the trials' labels serve for scoring alone."""
        self.recordings = recordings = [replace(r, streams=on_one_timeline(r.streams, r.notes)) for r in recordings]
        self.notes = [f"{r.path.name}: {note}" for r in recordings for note in r.notes]
        self.inputs = [inputs_of(recording, modality, wanted, self.notes) for recording in recordings]
        self.modalities = [kind for kind in MODALITIES if any(kind in inputs for inputs in self.inputs)]
        self.settings, self._rest_after, self._prior, self._is_unlabelled = settings, rest_after, prior, unlabelled
        self._files = [str(recording.path) for recording in recordings]
        for file, inputs in zip(self._files, self.inputs, strict=True):
            if absent := [kind for kind in self.modalities if kind not in inputs]:
                raise InputError(
                    f"'{file}' has no {TITLES[absent[0]]}, which another of the files has. Give files of one "
                    "kind, or choose with --modality."
                )
        present = {
            label for run in range(len(recordings)) for s in self._marks(run).values() for label in s.samples[:, 0]
        }
        self.markers = resolve_markers(parse_classes(classes), present, listing([f"'{f}'" for f in self._files]))
        self.trials = self._find_trials(class_names(self.markers, rest_after))
        self.notes += remarks_on(
            settings, self.modalities, has_rest=has_rest(self.trials.classes), has_prior=bool(prior)
        )
        self.streams = {
            kind: [r.streams[inputs[kind]] for r, inputs in zip(recordings, self.inputs, strict=True)]
            for kind in self.modalities
        }
        self.fingerprints = {
            kind: [
                d for run, s in enumerate(runs) for d in fingerprints(s, self.trials.onsets[self.trials.runs == run])
            ]
            for kind, runs in self.streams.items()
        }
        self._refuse_copies()
        if settings.aux:
            self._join_aux()
        self.fitters = [self.fitter(kind, settings, self.notes) for kind in self.modalities]
        self.extent = self._reach(self.modalities)[1] - self._reach(self.modalities)[0]
        self.n_fit_steps = len(self.fitters) * (N_INNER_FOLDS + 1)

    def fitter(self, modality: str, settings: Settings, notes: list[str]) -> Fitter:
        prior = self._prior.branch(self.trials.classes) if self._prior and modality == "eeg" else None
        return make_fitter(modality, self.streams[modality], self._files, self.trials, settings, notes, prior)

    def _join_aux(self) -> None:
        for run, (recording, inputs) in enumerate(zip(self.recordings, self.inputs, strict=True)):
            inputs |= aux_input(recording.infos, inputs["fnirs"], self.settings.aux, f"'{recording.path}'")
            if AUX in inputs:
                light = self.streams["fnirs"][run]
                self.streams["fnirs"][run] = joined(light, recording.streams[inputs[AUX]], self.settings.aux)

    def _people(self, runs: np.ndarray) -> np.ndarray:
        """Whose each of the ``runs`` is. A person is a folder."""
        folders = np.array([str(recording.path.resolve().parent) for recording in self.recordings])[runs]
        if len(set(folders)) < 2:
            raise InputError("--population needs several people, each in a folder of their own, and these are in one.")
        return np.unique(folders, return_inverse=True)[1]

    def _marks(self, run: int) -> dict[int, Stream]:
        streams = self.recordings[run].streams
        return {at: streams[at] for at in self.inputs[run].values() if streams[at].info.kind == "markers"}

    def _reach(self, modalities: Sequence[str]) -> tuple[float, float]:
        """The first and last second around its marker that a trial uses."""
        windows = {"eeg": self.settings.window, "fnirs": (-BASELINE_SECONDS, self.settings.fnirs_window[1])}
        return min(windows[kind][0] for kind in modalities), max(windows[kind][1] for kind in modalities)

    def _is_recorded(self, run: int, onset: float, kind: str) -> bool:
        stream, (start, end) = self.recordings[run].streams[self.inputs[run][kind]], self._reach([kind])
        return bool(
            stream.timestamps[0] <= onset + start and onset + end <= stream.timestamps[-1] + 1.5 / stream.info.sfreq
        )

    def _find_trials(self, classes: tuple[str, ...]) -> Trials:
        rows = []
        for run, file in enumerate(self._files):
            cues = CueQueue(self.markers, self._rest_after, dict(enumerate(self.recordings[run].infos)))
            for index, stream in self._marks(run).items():
                cues.add(stream.samples[:, 0], stream.timestamps.tolist(), index)
            found = cues.due(math.inf)
            if not found and self.settings.population:
                self.notes.append(f"{file}: it has none of the markers, and is left out.")
            elif not found:
                raise InputError(f"'{file}' has none of the markers {listing([*self.markers])}. Leave the file out.")
            kept = [cue for cue in found if any(self._is_recorded(run, cue[0], kind) for kind in self.modalities)]
            if len(kept) < len(found):
                self.notes.append(
                    f"{file}: {len(found) - len(kept)} trials reach outside the recording and are left out."
                )
            rows += [(run, onset, classes.index(name)) for onset, name in kept]
        counts = Counter(label for _, _, label in rows)
        if counts[fewest := min(range(len(classes)), key=counts.__getitem__)] < LEAST_TRIALS:
            raise TooFewTrials(
                f"Too few trials: class '{classes[fewest]}' has {counts[fewest]} whose windows lie inside the "
                f"recording, and {LEAST_TRIALS} are needed. Record more, or add files."
            )
        runs, onsets, labels = map(np.array, zip(*rows, strict=True))
        return Trials(runs, onsets, labels, classes, self._people(runs) if self.settings.population else None)

    def _refuse_copies(self) -> None:
        """The same trial in two files would be tested on a model that was trained on it."""
        first_in: dict[str, int] = {}
        for digest, run in zip(self.fingerprints[self.modalities[0]], self.trials.runs.tolist(), strict=True):
            if digest and first_in.setdefault(digest, run) != run:
                raise InputError(
                    f"'{self._files[first_in[digest]]}' and '{self._files[run]}' hold the same trials. "
                    "Give each recording once."
                )

    def fit(self, train: np.ndarray, notes: list[str], advance: Callable[[], None]) -> Model:
        """A model from the trials ``train`` alone. ``advance`` is called up to ``n_fit_steps`` times."""
        trials, prior = self.trials, self._prior
        if prior and self._is_unlabelled:
            template = replace(prior.model, classes=trials.classes, markers=self.markers, rest_after=self._rest_after)
            light = self.streams["fnirs"][0] if "fnirs" in self.streams else None
            return centred(prior, self.fitters[0], train, light, self.settings, template, notes)
        fits = fit_branches(self.fitters, trials, train, self.settings, notes, advance)
        used = np.array(sorted({trial for fit in fits for trial in fit.trials}))
        record = {
            "software": f"hybrid-bci {__version__}",
            "settings": asdict(self.settings),
            "prior": prior and prior.model.sha256,
            "n_people": None if trials.people is None else len(np.unique(trials.people[used])),
            **record_of(fits, trials, used),
            "fingerprints": [d for digests in self.fingerprints.values() for at in used if (d := digests[at])],
        }
        return Model(
            classes=trials.classes,
            markers=self.markers,
            rest_after=self._rest_after,
            branches=tuple(fit.branch for fit in fits),
            stop_at=self.settings.stop_at,
            training=record,
        )

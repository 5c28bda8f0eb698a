"""Recordings with labelled trials, from which models are fitted."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bci._version import __version__
from bci.cues import Cues
from bci.errors import InputError
from bci.inputs import (
    TITLES,
    Inputs,
    candidates,
    check_choices,
    listing,
    marker_inputs,
    one_of,
    require_metadata,
)
from bci.labelling import class_names, fingerprints, parse_classes, resolve_markers
from bci.layouts import make_fitter
from bci.offline import on_one_timeline
from decoders.errors import DecoderError
from decoders.fusion import softmax
from decoders.metrics import score
from decoders.model import MODALITIES, Model
from decoders.settings import BASELINE_SECONDS, Settings
from decoders.training import N_INNER_FOLDS, Fitted, Fitter, fit_branch
from decoders.trials import Trials
from drivers.recording import Recording, Stream

LEAST_TRIALS = 5  # per class


class TooFewTrials(InputError):
    pass


def _inputs(recording: Recording, modality: str | None, wanted: Sequence[str], notes: list[str]) -> Inputs:
    infos, where = recording.infos, f"'{recording.path}'"
    check_choices(infos, modality, wanted, where)
    inputs = {}
    for kind in [modality] if modality else MODALITIES:
        if found := [at for at in candidates(infos, kind, wanted) if len(recording.streams[at].stamps)]:
            inputs[kind] = one_of(infos, [at for at in found if infos[at].described] or found, where, notes)
            require_metadata(infos[inputs[kind]], where)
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
    ) -> None:
        self.recordings = recordings = [replace(r, streams=on_one_timeline(r.streams, r.notes)) for r in recordings]
        self.notes = [f"{r.path.name}: {note}" for r in recordings for note in r.notes]
        self.inputs = [_inputs(recording, modality, wanted, self.notes) for recording in recordings]
        self.modalities = [kind for kind in MODALITIES if any(kind in inputs for inputs in self.inputs)]
        self._settings, self._rest_after = settings, rest_after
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
        self._fitters = [self.fitter(kind, settings, self.notes) for kind in self.modalities]
        self.extent = self._reach(self.modalities)[1] - self._reach(self.modalities)[0]
        self.n_fit_steps = len(self._fitters) * (N_INNER_FOLDS + 1)

    def fitter(self, modality: str, settings: Settings, notes: list[str]) -> Fitter:
        return make_fitter(modality, self.streams[modality], self._files, self.trials, settings, notes)

    def _marks(self, run: int) -> dict[int, Stream]:
        return {at: self.recordings[run].streams[at] for role, at in self.inputs[run].items() if role not in MODALITIES}

    def _reach(self, modalities: Sequence[str]) -> tuple[float, float]:
        """The first and last second around its marker that a trial uses."""
        windows = {"eeg": self._settings.window, "fnirs": (-BASELINE_SECONDS, self._settings.fnirs_window[1])}
        return min(windows[kind][0] for kind in modalities), max(windows[kind][1] for kind in modalities)

    def _is_recorded(self, run: int, onset: float, kind: str) -> bool:
        stream, (start, end) = self.recordings[run].streams[self.inputs[run][kind]], self._reach([kind])
        return bool(stream.stamps[0] <= onset + start and onset + end <= stream.stamps[-1] + 1.5 / stream.info.sfreq)

    def _find_trials(self, classes: tuple[str, ...]) -> Trials:
        rows = []
        for run, file in enumerate(self._files):
            cues = Cues(self.markers, self._rest_after, dict(enumerate(self.recordings[run].infos)))
            for index, stream in self._marks(run).items():
                cues.add(stream.samples[:, 0], stream.stamps.tolist(), index)
            found = cues.due(math.inf)
            if not found:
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
        return Trials(runs, onsets, labels, classes)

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
        fits = []
        for fitter in self._fitters:
            try:
                fits.append(fit_branch(fitter, self.trials, train, notes, advance))
            except DecoderError as error:
                others = [kind for kind in self.modalities if kind != fitter.modality]
                raise InputError(f"{error}{f' Or go on with --modality {others[0]}.' if others else ''}") from error
        return Model(
            classes=self.trials.classes,
            markers=self.markers,
            rest_after=self._rest_after,
            branches=tuple(fit.branch for fit in fits),
            training=self._record(fits),
        )

    def _record(self, fits: list[Fitted]) -> dict[str, Any]:
        used = np.array(sorted({trial for fit in fits for trial in fit.trials}))
        zero = np.zeros(len(self.trials.classes))

        def held_out(chosen: list[Fitted]) -> dict[str, Any]:
            odds = [sum((fit.log_odds.get(trial, zero) for fit in chosen), zero) for trial in used.tolist()]
            probabilities = np.array([softmax(row.tolist()) for row in odds])
            return score(probabilities, self.trials.labels[used], np.zeros(len(used)))._asdict()

        return {
            "software": f"hybrid-bci {__version__}",
            "settings": asdict(self._settings),
            "n_trials": len(used),
            "classes": dict(zip(self.trials.classes, self.trials.counts(used).tolist(), strict=True)),
            "held_out": held_out(fits) | {"modalities": {fit.branch.modality: held_out([fit]) for fit in fits}},
            "fingerprints": [d for digests in self.fingerprints.values() for at in used if (d := digests[at])],
        }

"""The screen and the speaker that a session gets: windows and sound, the terminal, or nothing."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from time import perf_counter

from bci.config.study import Study
from bci.errors import InputError
from bci.session.remote import Remote, RemoteScreen, RemoteSpeaker
from bci.ui.sound.rendering import Voicing
from paradigms.plan import steps_of
from paradigms.run.feedback import tones_of
from paradigms.run.ports import FeedbackState, Scene, Started
from paradigms.schema import components as parts
from paradigms.talkers import STAND_IN

_USUAL_FRAME = 1 / 60


def _sounds_of(components: Sequence[parts.Component]) -> list[parts.Audio | parts.Video]:
    sounds: list[parts.Audio | parts.Video] = []
    for part in filter(parts.is_heard, components):
        if isinstance(part, parts.Feedback | parts.Outcome):
            sounds += tones_of(part)
        elif isinstance(part, parts.Audio | parts.Video):
            sounds.append(part)
    return sounds


def _files_of(components: Sequence[parts.Component]) -> list[str]:
    files = [part.file for part in components if isinstance(part, parts.Picture)]
    files += [file for p in components if isinstance(p, parts.Choice) and p.pictures for file in p.options]
    return [file for file in dict.fromkeys(files) if not file.startswith(STAND_IN)]


class Stimuli:
    """Is the cue runner's screen and its speaker. What has no device is stamped when its time comes.

    ``mirrors`` are given each scene as it comes on, for the console or the terminal.
    """

    def __init__(self, stack: ExitStack, study: Study, *, window: bool, sound: bool, is_rehearsal: bool) -> None:
        """Starts the processes; ``await_start`` waits for them. In a rehearsal nobody depends on the sound."""
        self._study, self._is_rehearsal = study, is_rehearsal
        self.now: Callable[[], float] = lambda: math.inf
        self.is_virtual = False  # then sounds only accompany the session's time, and do not set it
        self.is_muted: Callable[[], bool] = lambda: False
        self.mirrors: list[Callable[[Scene, bool], None]] = []  # with whether only its feedback is new
        self.notes: list[str] = []
        self._scene = Scene()
        self._timers: list[threading.Timer] = []
        self._sounds = _sounds_of(study.components)
        self.screen: RemoteScreen | None = None
        self.speaker: RemoteSpeaker | None = None
        if window:
            look = study.settings.screen.model_dump()
            self.screen = stack.enter_context(closing(RemoteScreen(look, _files_of(study.components), is_rehearsal)))
        if sound and self._sounds:
            voicing = Voicing(**study.settings.sound.model_dump())
            self.speaker = stack.enter_context(closing(RemoteSpeaker(voicing, self._sounds)))
        stack.callback(self.hush)

    @property
    def remotes(self) -> list[Remote]:
        return [remote for remote in (self.screen, self.speaker) if remote]

    @property
    def lead(self) -> float:
        return 0.0 if self.is_virtual else max((remote.lead for remote in self.remotes), default=0.0)

    @property
    def frame(self) -> float:
        return float(self.screen.facts.get("frame", _USUAL_FRAME)) if self.screen else _USUAL_FRAME

    def await_start(self) -> None:
        if self.screen:
            self.screen.await_start()
            if not self.screen.facts["is_synced"]:
                self.notes.append(
                    "The participant's window does not swap in step with the display, so a picture may appear a frame "
                    "or two after its marker. A photodiode measures that."
                )
        if self.speaker:
            try:
                self.speaker.await_start()
            except InputError as error:
                if not self._is_rehearsal:
                    raise
                self.notes.append(f"{error} The simulated session goes on in silence.")
                self.speaker = None
            else:
                self._check_sounds(self.speaker)

    def _check_sounds(self, speaker: RemoteSpeaker) -> None:
        if not speaker.facts["is_stereo"] and any(sound.place != "centre" for sound in self._sounds):
            raise InputError(f"'{speaker.facts['name']}' is mono and cannot place a sound. Choose sound.device.")
        lengths, cut = speaker.lengths, {}
        for step in steps_of(self._study.trials):
            for part in step.components:
                if not part.seconds and lengths.get(part, 0) > step.seconds - part.start + 0.05:  # type: ignore[call-overload]
                    cut[step.routine] = part.type
        self.notes += [
            f"The routine '{name}' is over before its {kind} is, which cuts it." for name, kind in cut.items()
        ]

    def load(self, components: Sequence[parts.Component]) -> None:
        """Have ``open`` prepare these, if a new draw has brought any that are not ready."""
        if self.screen:
            self.screen.load(_files_of(components))
        if self.speaker:
            self.speaker.load(_sounds_of(components))

    def length(self, sound: parts.Audio) -> float:
        """Seconds, of one that is loaded. Where nothing is played, about what it would take."""
        if self.speaker:
            return self.speaker.lengths[sound]
        return 0.1 + 0.07 * len(sound.text) if isinstance(sound, parts.Speech) else 0.5

    def open(self) -> None:
        """Before cues: bring the window up, and start again whatever has failed."""
        if self.speaker:
            self.speaker.await_start()
        if self.screen:
            self.screen.open()

    def rest(self) -> None:
        if self.screen:
            self.screen.rest()

    def _at(self, time: float, started: Started) -> threading.Timer | None:
        if (left := time - self.now()) <= 1e-6:
            started(self.now())
            return None
        timer = threading.Timer(left, lambda: started(self.now()))
        timer.start()
        return timer

    def show(self, scene: Scene, at: float, started: Started) -> None:
        def shown(time: float) -> None:
            started(time)
            self._scene = scene
            for mirror in self.mirrors:
                mirror(scene, False)

        if self.screen:
            self.screen.show(scene, at, shown)
        else:
            self._at(at, shown)

    def update(self, news: FeedbackState | None) -> None:
        if self.screen:
            self.screen.update(news)
        for mirror in self.mirrors:
            mirror(replace(self._scene, news=news), True)

    def play(self, sound: parts.Audio | parts.Video, at: float, until: float, started: Started) -> None:
        if self.speaker and self.is_virtual and not self.is_muted():
            soon = perf_counter() + self.speaker.lead
            self.speaker.play(sound, soon, soon + until - at, lambda time: None)
        if self.speaker and not self.is_virtual:
            self.speaker.play(sound, at, until, started)
        elif timer := self._at(at, started):
            self._timers = [*filter(threading.Timer.is_alive, self._timers), timer]

    def hush(self) -> None:
        if self.speaker:
            self.speaker.hush()
        for timer in self._timers:
            timer.cancel()

"""The output of sound."""

from collections.abc import Sequence
from time import perf_counter
from typing import Any

from bci.errors import InputError
from bci.session.stimuli.base import OutputSetup, PlayedOutput
from bci.session.stimuli.estimates import Estimates
from bci.session.stimuli.remote import LEAD_SECONDS, RemoteDevice
from bci.ui.sound.messages import Hush, PlaySound, SoundReady, SoundSetup, Underrun
from bci.ui.sound.rendering import SoundSettings
from paradigms.loudness import Measure
from paradigms.plan import steps_of
from paradigms.run.feedback import tones_of
from paradigms.run.ports import Started
from paradigms.schema.components import Audio, Component, Feedback, Outcome, Video

_TOLERATED_CUT_SECONDS = 0.05  # of a sound that its routine ends too early for


def _sounds_of(components: Sequence[Component]) -> tuple[Audio | Video, ...]:
    """All that may be played for these components, which for feedback is a set of tones."""
    sounds: list[Audio | Video] = []
    for part in components:
        if isinstance(part, Feedback | Outcome):
            sounds += tones_of(part)
        elif isinstance(part, Audio | Video):
            sounds.append(part)
    return tuple(sounds)


class SoundOutput(PlayedOutput):
    """Plays sounds through the sound process. Without one, each sound counts as played when its time comes."""

    def __init__(self, setup: OutputSetup, components: Sequence[Component]) -> None:
        super().__init__(setup, components)
        table = setup.study.settings.sound
        self._voicing = SoundSettings(table.device, table.volume, table.angle, table.voice, bool(table.match_loudness))
        self._estimates = Estimates(self._voicing)
        self._feedback_tones = set(_sounds_of([part for part in components if isinstance(part, Feedback | Outcome)]))
        self._sounds = _sounds_of(components)
        self._is_rendered = False  # stays so if one of them is faulty, which must not hold up the others
        self._measures: dict[Component, Measure] = {}
        self._ready: SoundReady | None = None
        self._speaker: RemoteDevice[SoundReady] | None = None
        has_listener = setup.has_console or not setup.is_virtual
        if self._sounds and has_listener:
            self._speaker = RemoteDevice(
                "bci.ui.sound.player",
                "sound output",
                SoundSetup(self._voicing, self._sounds),
                SoundReady,
                patience=60 + 5 * len(self._sounds),
                on_message=self._handle,
                on_failure=lambda cause: self.session.interrupt(cause),
            )

    @property
    def is_audible(self) -> bool:
        """Whether sounds reach a device. Those of a simulated session may not."""
        return self._speaker is not None

    def await_start(self) -> None:
        """Wait until the sounds are rendered and the device is open. A simulated session can do without it."""
        try:
            self.open()
        except InputError as error:
            if not self.setup.is_simulated:
                raise
            self.notes.append(f"{error} The simulated session goes on in silence.")
            self.close()
            self._speaker = None
        if self._ready is None:
            return
        if not self._ready.is_stereo and any(sound.place != "centre" for sound in self._sounds):
            raise InputError(f"'{self._ready.name}' is mono and cannot place a sound. Choose sound.device.")
        self._note_cut_sounds()

    def _note_cut_sounds(self) -> None:
        cut_types = {}  # by routine
        for step in steps_of(self.setup.study.trials):
            for part in step.components:
                room = step.seconds - part.start + _TOLERATED_CUT_SECONDS
                if not part.seconds and part in self._measures and self._measures[part].seconds > room:
                    cut_types[step.routine] = part.type
        for routine, kind in cut_types.items():
            self.notes.append(f"The routine '{routine}' is over before its {kind} is, which cuts it.")

    def device_facts(self) -> dict[str, Any] | None:
        """The device's name, how far ahead it takes its samples, and whether it is stereo."""
        if self._ready is None:
            return None
        return {"name": self._ready.name, "ahead": self._ready.ahead, "is_stereo": self._ready.is_stereo}

    def prepare(self, components: Sequence[Component]) -> None:
        """Have ``open`` start the process again, if these components bring a sound that it has not rendered."""
        sounds = _sounds_of(components)
        if self._speaker and not (self._is_rendered and set(sounds) <= set(self._sounds)):
            self._sounds = sounds
            self._is_rendered = False
            self._speaker.change_setup(SoundSetup(self._voicing, sounds))

    def open(self) -> None:
        """Wait until the process is ready, and take over the sounds' lengths and the device's latency."""
        if self._speaker:
            self._ready = self._speaker.await_ready()
            self._is_rendered = True
            self._measures = dict(zip(self._sounds, self._ready.measures, strict=True))
            self.device_lead = max(LEAD_SECONDS, self._ready.ahead + LEAD_SECONDS / 2)

    def length(self, sound: Audio) -> float:
        """The seconds that a loaded sound is heard for. Where nothing is played, those of speech are an estimate."""
        return self.measure(sound).seconds

    def measure(self, sound: Audio) -> Measure:
        """How long and how loud a loaded sound is. Where nothing is played, speech is estimated."""
        return self._measures.get(sound) or self._estimates[sound]

    def play(self, stimulus: Component, at: float, until: float, started: Started) -> None:
        """Start a sound at the time ``at``, and confirm that with ``started``."""
        assert isinstance(stimulus, Audio | Video)
        if isinstance(stimulus, Audio) and stimulus not in self._feedback_tones:
            started = self._reporting(stimulus, until - at, started)
        speaker = self._speaker
        if speaker and not self.setup.is_virtual:
            speaker.send(PlaySound(speaker.new_ticket(at, started), stimulus, at, until))
            return
        if speaker and not self.session.is_racing():
            # On a virtual clock a sound only accompanies the session, and does not set the time of its marker.
            soon = perf_counter() + self.device_lead
            speaker.send(PlaySound(speaker.new_ticket(soon, lambda time: None), stimulus, soon, soon + until - at))
        super().play(stimulus, at, until, started)

    def _reporting(self, sound: Audio, most_seconds: float, started: Started) -> Started:
        """``started``, followed by a report of the sound, which is cut off after ``most_seconds``."""
        whole = self.measure(sound)
        heard = whole._replace(seconds=min(whole.seconds, most_seconds))

        def report(onset: float) -> None:
            started(onset)
            self.session.report_played(sound, onset, heard)

        return report

    def hush(self) -> None:
        """End every sound. One that is already in the device's buffer is still heard, and so still confirmed."""
        if self._speaker:
            self._speaker.lift_deadlines()
            self._speaker.send(Hush())
        super().hush()

    def check(self) -> None:
        """Interrupt the session if the process hangs."""
        if self._speaker:
            self._speaker.check()

    def close(self) -> None:
        """End the sounds and the process."""
        super().close()
        if self._speaker:
            self._speaker.close()

    def _handle(self, message: object) -> None:
        if isinstance(message, Underrun):
            self.session.report_dropout("The sound dropped out for a moment. Close other programs.")

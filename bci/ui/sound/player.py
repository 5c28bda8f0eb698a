"""The process that holds the sound device."""

import os
import queue
import sys
import threading
import time
from collections import deque
from typing import Any, assert_never

import numpy as np

from bci.errors import InputError
from bci.ui.process import Parent, StimulusStarted
from bci.ui.sound.messages import Hush, PlaySound, SoundReady, SoundSetup, ToSound, Underrun
from bci.ui.sound.mixer import Mixer
from bci.ui.sound.rendering import Library
from paradigms.schema.base import suggest

_SETTLING_SECONDS = 0.3  # for which the stream runs before its latency is reported


def _import_sounddevice() -> Any:
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        fix = "run: sudo apt install libportaudio2" if sys.platform == "linux" else "reinstall sounddevice"
        raise InputError(f"The session has sounds, and they cannot be played: {error}. To fix it, {fix}.") from None
    return sounddevice


def _choose_device(sounddevice: Any, name: str | None) -> dict[str, Any]:
    """The default output; or of those whose name contains ``name``, the one with the least latency."""
    outputs = [device for device in sounddevice.query_devices() if device["max_output_channels"]]
    if not outputs:
        raise InputError("The session has sounds, and there is no sound device. Connect speakers or headphones.")
    if name is None:
        default = [device for device in outputs if device["index"] == sounddevice.default.device[1]]
        return (default or outputs)[0]
    matches = [device for device in outputs if name.casefold() in device["name"].casefold()]
    if not matches:
        advice = suggest(name, [device["name"] for device in outputs])
        raise InputError(f"sound.device: there is no '{name}'. {advice}")
    return min(matches, key=lambda device: device["default_high_output_latency"])


class _OutputStream:
    """The device's stream. It is filled by a mixer, and tells the parent when each sound is heard."""

    def __init__(self, parent: Parent, sounddevice: Any, device: dict[str, Any]) -> None:
        self._parent = parent
        self._events: queue.SimpleQueue[StimulusStarted | Underrun] = queue.SimpleQueue()
        self.mixer = Mixer(device["default_samplerate"], self._note_start)
        self._clock_offsets: deque[float] = deque(maxlen=64)  # our clock less the device's
        self.ahead = 0.0  # the longest that a sample has been asked for before it is heard
        self.stream = sounddevice.OutputStream(
            device=device["index"],
            samplerate=device["default_samplerate"],
            channels=min(device["max_output_channels"], 2),
            dtype="float32",
            latency=max(device["default_low_output_latency"], 0.05),
            callback=self._fill,
            finished_callback=lambda: os._exit(3),  # unplugged
        )
        self._latency = self.stream.latency
        threading.Thread(target=self._announce, daemon=True).start()

    def _note_start(self, ticket: int, onset: float) -> None:
        self._events.put(StimulusStarted(ticket, onset))

    def _fill(self, out: np.ndarray, n_frames: int, clock: Any, status: Any) -> None:
        now = time.perf_counter()
        if clock.currentTime and 0 < clock.outputBufferDacTime - clock.currentTime < 2:
            # A callback can only be late, so the smallest difference between the clocks is the true one.
            self._clock_offsets.append(now - clock.currentTime)
            heard = clock.outputBufferDacTime + min(self._clock_offsets)
        else:  # some of Windows' drivers keep no time
            heard = now + self._latency
        self.ahead = max(self.ahead, heard - now + n_frames / self.stream.samplerate)
        self.mixer.fill(out, heard)
        if status.output_underflow:
            self._events.put(Underrun(now))

    def _announce(self) -> None:
        """Send each event when it happens. A start is known sooner, but the trigger box fires on this message."""
        while True:
            event = self._events.get()
            time.sleep(max(event.time - time.perf_counter(), 0.0))
            self._parent.send(event)


def main(parent: Parent) -> None:
    """Render the session's sounds, open the device, and play what the parent orders."""
    setup = parent.receive(SoundSetup)
    sounddevice = _import_sounddevice()
    device = _choose_device(sounddevice, setup.voicing.device)
    sfreq = device["default_samplerate"]
    library = Library(setup.voicing, sfreq)
    measures = tuple(library.measure(sound) for sound in setup.sounds)
    try:
        output = _OutputStream(parent, sounddevice, device)
        output.stream.start()
    except sounddevice.PortAudioError as error:
        raise InputError(f"The sound device '{device['name']}' does not open: {error}. Choose sound.device.") from None
    time.sleep(_SETTLING_SECONDS)
    ahead = max(output.ahead, output.stream.latency)
    is_stereo = device["max_output_channels"] > 1
    parent.send(SoundReady(name=device["name"], ahead=ahead, is_stereo=is_stereo, measures=measures))

    def handle(message: ToSound) -> None:
        match message:
            case PlaySound(ticket, sound, due, until):
                output.mixer.play(ticket, library[sound], due, until)
            case Hush():
                output.mixer.hush()
            case _:
                assert_never(message)

    parent.listen(handle)

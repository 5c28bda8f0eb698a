"""The process that holds the sound device."""

import os
import queue
import sys
import threading
import time
from collections import deque
from typing import Any

import numpy as np

from bci.errors import InputError
from bci.ui.process import Message, Parent
from bci.ui.sound.mixer import Mixer
from bci.ui.sound.rendering import Library, Voicing
from paradigms.schema.base import suggest
from paradigms.schema.components import Audio, Video

_SETTLING_SECONDS = 0.3


def _device(name: str | None) -> tuple[Any, dict[str, Any]]:
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        fix = "run: sudo apt install libportaudio2" if sys.platform == "linux" else "reinstall sounddevice"
        raise InputError(f"The session has sounds, and they cannot be played: {error}. To fix it, {fix}.") from None
    outputs = [device for device in sounddevice.query_devices() if device["max_output_channels"]]
    if not outputs:
        raise InputError("The session has sounds, and there is no sound device. Connect speakers or headphones.")
    if name is None:
        default = [device for device in outputs if device["index"] == sounddevice.default.device[1]]
        return sounddevice, (default or outputs)[0]
    if not (named := [device for device in outputs if name.casefold() in device["name"].casefold()]):
        raise InputError(f"sound.device: there is no '{name}'. {suggest(name, [d['name'] for d in outputs])}")
    return sounddevice, min(named, key=lambda device: device["default_high_output_latency"])


class _Output:
    def __init__(self, parent: Parent, sounddevice: Any, device: dict[str, Any]) -> None:
        self._parent = parent
        self._starts: queue.SimpleQueue[tuple[int | None, float]] = queue.SimpleQueue()
        self.mixer = Mixer(device["default_samplerate"], lambda ticket, at: self._starts.put((ticket, at)))
        self._offsets: deque[float] = deque(maxlen=64)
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

    def _fill(self, out: np.ndarray, n_frames: int, clock: Any, status: Any) -> None:
        now = time.perf_counter()
        if clock.currentTime and 0 < clock.outputBufferDacTime - clock.currentTime < 2:
            # A callback can only be late, so the smallest difference between the clocks is the true one.
            self._offsets.append(now - clock.currentTime)
            heard = clock.outputBufferDacTime + min(self._offsets)
        else:  # some of Windows' drivers keep no time
            heard = now + self._latency
        self.ahead = max(self.ahead, heard - now + n_frames / self.stream.samplerate)
        self.mixer.fill(out, heard)
        if status.output_underflow:
            self._starts.put((None, now))

    def _announce(self) -> None:
        """A start is known ahead, and told when it happens: the trigger box waits for it."""
        while True:
            ticket, at = self._starts.get()
            time.sleep(max(at - time.perf_counter(), 0.0))
            self._parent.send(*(("underrun",) if ticket is None else ("started", ticket)), at)


def main(parent: Parent) -> None:
    voicing: Voicing
    parts: list[Audio | Video]
    _, voicing, parts = parent.receive()
    sounddevice, device = _device(voicing.device)
    sfreq = device["default_samplerate"]
    library = Library(voicing, sfreq)
    lengths = [len(library[part]) / sfreq for part in parts]
    try:
        output = _Output(parent, sounddevice, device)
        output.stream.start()
    except sounddevice.PortAudioError as error:
        raise InputError(f"The sound device '{device['name']}' does not open: {error}. Choose sound.device.") from None
    time.sleep(_SETTLING_SECONDS)
    facts = {"name": device["name"], "ahead": max(output.ahead, output.stream.latency), "lengths": lengths}
    parent.send("reply", facts | {"is_stereo": device["max_output_channels"] > 1})

    def handle(message: Message) -> None:
        if message[0] == "play":
            _, ticket, part, at, until = message
            output.mixer.play(ticket, library[part], at, until)
        else:
            output.mixer.hush()

    parent.listen(handle)

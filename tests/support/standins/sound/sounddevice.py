"""A sound card that plays into the file SOUND_CARD: the time of its first sample as float64, then stereo float32.

Without that variable there is no card. Deleting the file unplugs it.
"""

import os
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

RATE = 16_000
BLOCK = 160
LATENCY = 0.06
_CLOCK_OFFSET = 1234.5  # by which the card's clock differs from the machine's
default = SimpleNamespace(device=(-1, 0))


class PortAudioError(Exception):
    """The error that the real module raises."""


def query_devices():
    card = {"index": 0, "name": "Stand-in card", "max_output_channels": 2, "default_samplerate": float(RATE)}
    latencies = {"default_low_output_latency": 0.01, "default_high_output_latency": 0.1}
    return [card | latencies] if os.environ.get("SOUND_CARD") else []


class OutputStream:
    """Asks its callback for a block at a time, in real time, and writes each to the file."""

    latency = LATENCY
    samplerate = RATE

    def __init__(self, *, callback, finished_callback, **_):
        self._callback = callback
        self._finished = finished_callback

    def start(self):
        threading.Thread(target=self._play, daemon=True).start()

    def _play(self):
        path = Path(os.environ["SOUND_CARD"])
        due = time.perf_counter()
        with path.open("wb", buffering=0) as file:
            file.write(np.float64(due + LATENCY).tobytes())
            while path.exists():
                time.sleep(max(due - time.perf_counter(), 0))
                block = np.full((BLOCK, 2), np.nan, np.float32)
                now = min(time.perf_counter(), due + LATENCY / 2)
                clock = SimpleNamespace(
                    currentTime=now + _CLOCK_OFFSET, outputBufferDacTime=due + LATENCY + _CLOCK_OFFSET
                )
                self._callback(block, BLOCK, clock, SimpleNamespace(output_underflow=False))
                file.write(block.tobytes())
                due += BLOCK / RATE
        self._finished()

"""Doubles and builders for the tests of sessions."""

import csv
import heapq
import itertools
import math
import threading
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter, sleep
from tomllib import loads

import av
import numpy as np

import bci
from bci.common import no_progress
from bci.config.loader import Folder
from bci.config.study import Study
from bci.session.builder import Mode, Session
from bci.session.filing.files import new_files
from drivers import Channel, Chunk, Driver, StreamInfo
from drivers.files import read_recording
from drivers.simulator.participant import Participant
from paradigms.plan import plan
from paradigms.run.runner import CueRunner
from paradigms.schema.components import SOUND


class Theatre:
    """All of a cue runner's ports in one, on a simulated clock: the clock, the screen, the sound and the listener.

    The clock wakes ``oversleep`` seconds late. The screen is ``delay`` seconds late, and the sound twice that.
    """

    def __init__(self, lead=0.0, oversleep=0.0, delay=0.0, classes=(), feedback_wakes=False):
        self.lead = lead
        self._oversleep = oversleep
        self._delay = delay
        self.time = 100.0
        self.scenes, self.sounds, self.updates, self.markers, self.records = [], [], [], [], []
        self._agenda = []
        self._order = itertools.count()
        self.players = {SOUND: self}
        self.runner = CueRunner(self, self, self.players, self, classes, classes, feedback_wakes=feedback_wakes)

    def at(self, time, action):
        """Call ``action`` when the clock reaches ``time``."""
        heapq.heappush(self._agenda, (time, next(self._order), action))

    def press(self, key, time):
        self.at(time, lambda: self.runner.press(key, time))

    def set(self, time, **flags):
        self.at(time, lambda: vars(self.runner).update(flags))

    def now(self):
        return self.time

    def wait(self, until):
        if self._agenda and self._agenda[0][0] <= until + self._oversleep:
            time, _, action = heapq.heappop(self._agenda)
            self.time = max(self.time, time)
            action()
        else:
            assert math.isfinite(until), "it waits for ever"
            self.time = max(self.time, until) + self._oversleep

    def show(self, scene, at, started):
        time = max(at, self.time) + self._delay
        self.scenes.append((time, scene))
        self.at(time, lambda: started(time))

    def update(self, feedback):
        self.updates.append((self.time, feedback))

    def play(self, sound, at, until, started):
        time = max(at, self.time) + 2 * self._delay
        entry = (time, sound, until)
        self.sounds.append(entry)

        def start_unless_hushed():
            if entry in self.sounds[-200:]:
                started(time)

        self.at(time, start_unless_hushed)

    def hush(self):
        self.sounds = [entry for entry in self.sounds if entry[0] <= self.time]

    def mark(self, label, time):
        self.markers.append((label, time))

    def ended(self, record):
        self.records.append(record)

    def onset(self, record, onset):
        pass

    def asked(self, window):
        pass

    def began(self, record):
        pass

    def feedback_on(self, onset):
        return None

    def run(self, routines, *loops, seed=0):
        self.trials = plan(routines, loops, Folder("", []), [seed])
        return self.runner.run(self.trials)

    def since_start(self):
        return [(label, round(time - self.markers[0][1], 6)) for label, time in self.markers]


class Steady(Driver):
    """One channel of noise, for as long as it is on."""

    streams = (StreamInfo(name="amp", kind="eeg", sfreq=100, channels=(Channel(name="Cz", type="eeg"),)),)

    def __init__(self, is_on=True):
        self.is_on = is_on
        self._rng = np.random.default_rng(0)

    def read(self, timeout):
        sleep(0.05)
        if not self.is_on:
            return []
        return [Chunk(0, self._rng.normal(0, 20, (5, 1)), perf_counter() + np.arange(-4, 1) / 100)]


def simulated(settings, folder, **options):
    """The result of a rehearsal."""
    return bci.run(settings, simulate=True, headless=True, out=folder, seed=0, **options)


@contextmanager
def running(settings, folder, *, virtual=True, simulate=True, view="none"):
    """A session that is open, as its controller and itself."""
    mode = Mode(view=view, simulate=simulate, virtual=virtual)
    files = new_files(folder, "test", in_new_folder=True)
    session = Session(Study(settings, 0), files, mode, threading.Event(), no_progress)
    with session.running() as controller:
        yield controller, session


def flatten_electrode(monkeypatch, name):
    """Have the simulated participant's electrode of that name send zeros."""
    read = Participant.read

    def read_flat(participant, timeout):
        chunks = list(read(participant, timeout))
        for chunk in chunks:
            names = [channel.name for channel in participant.streams[chunk.stream].channels]
            if name in names:
                chunk.samples[:, names.index(name)] = 0
        return chunks

    monkeypatch.setattr(Participant, "read", read_flat)


def recorded_markers(path):
    cues = next(stream for stream in read_recording(path).streams if stream.info.name == "cues")
    return list(zip(cues.samples[:, 0].tolist(), cues.timestamps.tolist(), strict=True))


def table(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def brisk(n_calibration=12, n_feedback=4, **tables):
    """A session of one-second trials, for tests that run in real time."""
    cue = [{"type": "arrow", "direction": "{hand}"}, {"type": "feedback"}]
    loop = {"routines": ["imagery"], "conditions": {"hand": ["left", "right"]}, "max_repeats": 1}
    return {
        "name": "brisk",
        "screen": {"vsync": False},
        "simulation": {"skill": 8},
        "decoder": {"classes": ["left", "right"], "window": [0.3, 0.9], "modality": "eeg"},
        "routines": {"imagery": {"seconds": 1, "marker": "{hand}", "components": cue}},
        "loops": [
            loop | {"name": "calibration", "trials": n_calibration},
            loop | {"name": "feedback", "trials": n_feedback, "feedback": True},
        ],
    } | tables


def write_video(path, colours, rate=10, tone=None):
    """A frame of each RGB colour, and a sound track of that frequency."""
    with av.open(str(path), "w") as container:
        video = container.add_stream("mpeg4", rate, width=64, height=48, pix_fmt="yuv420p", bit_rate=10**6)
        audio = container.add_stream("aac", 16_000, layout="mono") if tone else None
        for colour in colours:
            container.mux(video.encode(av.VideoFrame.from_ndarray(np.full((48, 64, 3), colour, np.uint8), "rgb24")))
        container.mux(video.encode())
        if audio:
            wave = 0.5 * np.sin(2 * np.pi * tone * np.arange(16_000 * len(colours) // rate) / 16_000)
            frame = av.AudioFrame.from_ndarray(wave[None].astype(np.float32), "fltp", "mono")
            frame.sample_rate = 16_000
            container.mux([*audio.encode(frame), *audio.encode()])
    return path


def bedside(skill=8, **asking):
    """The paradigm of that name with short, EEG-only trials."""
    settings = loads(bci.init("bedside")["text"]) | {"simulation": {"skill": skill}}
    settings["decoder"] |= {"window": [1, 2.5], "modality": "eeg"}
    for name, seconds in {"instruction": 1, "command": 2.5, "pause": 1}.items():
        settings["routines"][name]["seconds"] = seconds
    settings["loops"][0] |= {"trials": 30, "blocks": 1}
    settings["ask"] |= {"gap": 1} | asking
    return settings

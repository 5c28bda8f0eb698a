"""The manual's examples, and the files and devices that they speak of."""

import re
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import bci
from drivers.devices import catalogue
from drivers.simulator.settings import Simulation
from tests.support.builders import ROOT, boxy_record, columns, marker_stream, write_xdf
from tests.support.peers import Server, StandIn, actiview_bytes, until_closed
from tests.support.senders import in_background
from tests.support.simulated import perform
from tests.support.standins import dmc
from tests.support.standins.actiview import words
from tests.support.standins.trigger_box import Port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.S | re.M)
SIDES = ["left", "right", "right", "left", "right", "left", "left", "right", "left", "right"]


def blocks(page):
    """Each example's language and text."""
    return FENCE.findall(page.read_text("utf-8"))


def prose(page):
    """A page's text without its examples."""
    return FENCE.sub("", page.read_text("utf-8"))


def commands(text):
    """The lines of a shell example, without comments and empty lines."""
    lines = [re.sub(r"(^|\s)#.*", "", line).strip() for line in text.splitlines()]
    return [line for line in lines if line]


def anchors(page):
    """What a link may name after the "#": one anchor for each heading."""
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


class Files:
    """Simulated recordings under the manual's names. Each is made once, when an example first needs it."""

    def __init__(self, folder):
        self._folder = folder
        self._streams = {}
        left_right = {"left": "T1", "right": "T2"}
        self._makers = {
            **{
                f"run{run}.edf": partial(self._write, 5, day=run, labels=left_right, n_channels=16)
                for run in (4, 8, 12)
            },
            "hybrid.xdf": partial(self._write, 11),
            "recording.xdf": partial(self._write, 5, kinds=[0]),
            "calibration.xdf": partial(self._write, 5, kinds=[0]),
            "run.xdf": partial(self._write, 5),
            "tapping.snirf": partial(self._write, 30, labels={"left": "1", "right": "1"}),
            "rest.edf": partial(self._write, 20),
            "rest.snirf": partial(self._write, 20),
            "eeg.edf": partial(self._write, 5),
            "light.snirf": partial(self._write, 5),
            "people": self._people,
            "monday": partial(self._day, 4),
            "friday": partial(self._day, 8),
            "me.model": lambda path: bci.train([self["run4.edf"], self["run8.edf"]], "T1=left,T2=right", path),
            "cap.txt": lambda path: path.write_text("FC3\nFC4\nC3\nCz\nC4\nCP3\nCPz\nCP4\n"),
            "probe.csv": lambda path: path.write_text("source,detector,wavelength,distance\n1,1,760,30\n1,1,850,30\n"),
            "run1.txt": lambda path: path.write_text(boxy_record(np.ones((20, 1, 2, 3)), np.zeros(20, int))),
        }

    def __getitem__(self, name):
        path = self._folder / name
        if not path.exists():
            self._makers[name](path)
        return path

    def supply(self, text):
        """Copy those that an example reads into the current folder."""
        text = re.sub(r"(-o|--record) \S+", "", text).replace("run*.edf", "run4.edf run8.edf")
        for name in set(self._makers) & set(re.findall(r"[\w.]+", text)):
            if not Path(name).exists():
                copy = shutil.copytree if self[name].is_dir() else shutil.copy
                copy(self[name], name)

    def _simulated(self, seconds, day):
        """Ten trials, so many seconds apart, at uneven times."""
        if (seconds, day) not in self._streams:
            onsets = seconds * (0.7 + np.arange(10)) + np.random.default_rng(day).random(10)
            cues = []
            for onset, side in zip(onsets, SIDES, strict=True):
                cues += [(onset, side), (onset + 0.8 * seconds, "stop")]
            self._streams[seconds, day] = perform(Simulation(skill=3, session=day), cues, 11 * seconds)
        return self._streams[seconds, day]

    def _write(self, seconds, path, *, day=4, labels=None, kinds=(0, 1), n_channels=4):
        """Write ten trials in the format of ``path``. ``kinds`` picks the signals: 0 is EEG, and 1 is fNIRS."""
        *signals, cues = self._simulated(seconds, day)
        markers = [(labels or {}).get(side, side) for side in cues.samples[::2, 0]]
        picks = (range(16 - n_channels // 2, 16 + n_channels // 2), range(8))  # around Cz, and four pairs
        streams = [columns(signals[kind], picks[kind]) for kind in kinds]
        streams.append(marker_stream(markers, cues.timestamps[::2]))
        if path.suffix == ".xdf":
            write_xdf(path, streams)
        else:
            bci.export(write_xdf(path.with_name(f"{path.name}.xdf"), streams), path)

    def _people(self, folder):
        for day in (4, 8):
            (folder / f"sub-{day}").mkdir(parents=True)
            self._write(13, folder / f"sub-{day}" / "run.xdf", day=day)

    def _day(self, day, folder):
        folder.mkdir()
        self._write(5, folder / "recording.xdf", day=day, labels={"left": "hand", "right": "relax"}, kinds=[0])


def with_stand_ins(text, stack, monkeypatch, folder):
    """Start whatever an example connects to, and give the example with their addresses."""
    for device, source in (("eego", "eego"), ("nirscout", "nirscout"), ("gusbamp", "gusbamp_gapi")):
        if re.search(rf"\b{device}\b", text):
            module = catalogue.load(catalogue.DEVICES[device].library)
            library = StandIn(folder, source, "-DBUILD=57168")
            library.set(scans=50)
            monkeypatch.setattr(
                module, "LIBRARY", replace(module.LIBRARY, windows=[library.path], others=[library.path])
            )
            stack.callback(library.assert_left_clean)

    def actiview(client):
        client.sendall(actiview_bytes(words(200, 72)))
        until_closed(client)

    for place, script in (("127.0.0.1:8888", actiview), ("127.0.0.1:5556", dmc.Imagent(dmc.block(0, 4)))):
        if place in text:
            text = text.replace(place, stack.enter_context(Server(script)).place)
    if "COM3" in text:
        port = Port()
        stack.callback(port.close)
        text = text.replace("COM3", port.name)
    return text


def serving(options):
    """Run ``bci stream`` in the background, as if in a second terminal."""
    return in_background(lambda stop: bci.stream(**options, stop=stop))

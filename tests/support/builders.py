"""Builders that several test modules use."""

import os
import sys
from dataclasses import replace
from html.parser import HTMLParser
from itertools import pairwise
from pathlib import Path

import numpy as np

from bci.engine.core import Engine
from bci.engine.stream_selection import choose_inputs
from bci.offline.player import play
from bci.recordings.timeline import on_one_timeline
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from decoders.core.settings import Settings
from decoders.model_file import load_model, model_bytes
from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream
from drivers.core.stream import Channel, StreamInfo, text_stream
from drivers.xdf.writer import XdfWriter
from tests.support.simulated import collect as collect
from tests.support.simulated import simulate as simulate
from tests.support.simulated import trained as trained

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("BCI_TEST_DATA", ROOT.parent / "shared" / "data"))
FIXTURES = ROOT / "tests" / "fixtures"
BCI = [sys.executable, "-m", "bci"]


def eeg_stream(samples, sfreq=128.0, names=None, name="eeg"):
    names = names or [f"E{number}" for number in range(samples.shape[1])]
    channels = tuple(Channel(name=label, type="eeg", unit="microvolts") for label in names)
    info = StreamInfo(name=name, kind="eeg", sfreq=sfreq, channels=channels, dtype=str(samples.dtype))
    return Stream(info, samples, np.arange(len(samples)) / sfreq)


def marker_stream(labels, times, name="cues"):
    return Stream(text_stream(name), text_samples(list(labels)), np.array(times, float))


def planted(n_trials=24, n_channels=6, classes="ab", seed=0, gain=0.4, sfreq=128.0):
    """White EEG with a trial every 5 s, in which the class's own channel is weaker."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(n_trials) % len(classes))
    onsets = 2.0 + 5 * np.arange(n_trials)
    samples = 10 * rng.standard_normal((int((onsets[-1] + 5) * sfreq), n_channels))
    for onset, label in zip(onsets, labels, strict=True):
        samples[int(onset * sfreq) : int((onset + 4) * sfreq), label] *= gain
    return [eeg_stream(samples, sfreq), marker_stream([classes[label] for label in labels], onsets)]


def copied(streams):
    return [Stream(stream.info, stream.samples.copy(), stream.timestamps.copy()) for stream in streams]


def rows(stream, keep):
    return Stream(stream.info, stream.samples[keep], stream.timestamps[keep])


def columns(stream, keep):
    info = replace(stream.info, channels=tuple(stream.info.channels[at] for at in keep))
    return Stream(info, np.ascontiguousarray(stream.samples[:, keep]), stream.timestamps)


def write_xdf(path, streams):
    writer = XdfWriter(path)
    for stream in streams:
        writer.append(
            writer.add_stream(stream.info), stream.samples, stream.timestamps, np.zeros(len(stream.timestamps))
        )
    writer.close()
    return path


def engine_for(model, streams, modality=None):
    infos = [stream.info for stream in streams]
    return Engine(model, infos, choose_inputs(model, infos, modality, (), "the test", []))


def decisions(model, streams, modality=None):
    return list(play(engine_for(model, streams, modality), on_one_timeline(streams, [])))


def finals(model, streams, modality=None):
    return [decision for decision in decisions(model, streams, modality) if decision.final]


def random_cuts(rng, n_samples, n_cuts=40):
    """Slices that cover the samples, some of them empty."""
    cuts = rng.integers(0, n_samples + 1, n_cuts)
    return [slice(*edges) for edges in pairwise(np.sort(np.r_[0, cuts, cuts[:3], n_samples]))]


def in_chunks(extractor, samples, timestamps, cuts):
    parts = [extractor.process(samples[cut], timestamps[cut]) for cut in cuts]
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def boxy_record(light, codes, parsed=True, sfreq=12.5):
    """BOXY's text for ``light`` (n_cycles, n_detectors, n_lasers, 3: DC, AC, phase) and the ``codes`` on digaux."""
    _, n_detectors, n_lasers, _ = light.shape
    measures = [
        (f"{'ABCDEFGH'[d]}-{name}", d, m) for d in range(n_detectors) for name, m in (("AC", 1), ("DC", 0), ("Ph", 2))
    ]
    if parsed:
        table = [
            ["time", "flag", *(f"{name}{n + 1}" for name, _, _ in measures for n in range(n_lasers)), "digaux"],
            [],
        ]
        table += [
            [at * 80, 0, *(value for _, d, m in measures for value in cycle[d, :, m]), code]
            for at, (cycle, code) in enumerate(zip(light, codes, strict=True))
        ]
    else:
        table = [["record", "exmux", *(name for name, _, _ in measures), "time", "digaux"], []]
        table += [
            [at + 1, n + 1, *(cycle[d, n, m] for _, d, m in measures), *([] if n else [at * 80, code])]
            for at, (cycle, code) in enumerate(zip(light, codes, strict=True))
            for n in range(n_lasers)
        ]
    return (
        f"BOXY.EXE: Version 0.84\n\n#ACQ INFORMATION\n{n_detectors}  Detector Channels \n"
        f"{n_lasers}  External MUX Channels (total) \n\n#Data Update Rate\n{sfreq}  Update Rate (Hz) \n\n#DATA BEGINS\n"
        + "".join("".join(f"{cell}\t" for cell in row) + "\n" for row in table)
        + "#DATA ENDS\n"
    )


def all_right(model, streams):
    results = finals(model, streams)
    return results and all(decision.label == decision.cue for decision in results)


def dataset(*runs, classes="a,b", **keywords):
    recordings = [Recording(Path(f"run{number}"), streams) for number, streams in enumerate(runs)]
    return Dataset(recordings, classes, keywords.pop("settings", Settings()), **keywords)


def fit(data, train=None, notes=None):
    train = np.arange(len(data.trials.labels)) if train is None else train
    return data.fit(train, [] if notes is None else notes, lambda: None)


def method(**options):
    return make_settings(None, None, None, **options)


def reloaded(model, folder):
    (folder / "saved.model").write_bytes(model_bytes(model))
    return load_model(folder / "saved.model")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data

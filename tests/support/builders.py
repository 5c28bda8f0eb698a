"""Builders that several test modules use."""

import re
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
from tests.support import BCI as BCI
from tests.support import DATA as DATA
from tests.support import FIXTURES as FIXTURES
from tests.support import ROOT as ROOT
from tests.support.simulated import collect as collect
from tests.support.simulated import simulate as simulate
from tests.support.simulated import trained as trained

HAND_CAP = ["C3", "C4", "Cz", "FC3", "FC4", "CP3", "CP4", "Pz"]


def eeg_stream(samples, sfreq=128.0, names=None, name="eeg"):
    """An EEG stream of ``samples`` (n_samples, n_channels) in microvolts, with timestamps from 0."""
    names = names or [f"E{number}" for number in range(samples.shape[1])]
    channels = tuple(Channel(name=label, type="eeg", unit="microvolts") for label in names)
    info = StreamInfo(name=name, kind="eeg", sfreq=sfreq, channels=channels, dtype=str(samples.dtype))
    return Stream(info, samples, np.arange(len(samples)) / sfreq)


def marker_stream(labels, times, name="cues"):
    """A stream of these markers at these times."""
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


def planted_cap(n_trials=24, seed=0, private=3.0):
    """A row of 15 electrodes with offsets, which see five sources and ``private`` µV of their own noise.

    There is a trial every 5 s, in which the class's own source is weaker.
    """
    sources, cues = planted(n_trials, 5, seed=seed)
    places = np.array([2.0, 12.0, 4.5, 7.0, 9.5])
    spread = 4 * np.exp(-(((np.arange(15) - places[:, None]) / 4) ** 2))
    rng = np.random.default_rng([seed, 1])
    noise = private * rng.standard_normal((len(sources.samples), 15))
    return [eeg_stream(sources.samples @ spread + noise + rng.uniform(-5000, 5000, 15)), cues]


def planted_hands(seed, n_trials=12, sfreq=128.0, gain=0.5):
    """A source under the opposite hand area weakens. Everyone has their own gains, and some have twice the size."""
    rng = np.random.default_rng(seed)
    onsets = 2.0 + 5 * np.arange(n_trials)
    gains = rng.lognormal(0, 0.4, len(HAND_CAP)) * 2 ** (seed % 2)
    labels = rng.permutation(n_trials) % 2
    sources = 10 * rng.standard_normal((int((onsets[-1] + 5) * sfreq), len(HAND_CAP)))
    for onset, label in zip(onsets, labels, strict=True):
        sources[int(onset * sfreq) : int((onset + 4) * sfreq), 1 - label] *= gain
    samples = sources @ (np.eye(len(HAND_CAP)) + 0.1) * gains
    return [eeg_stream(samples, sfreq, HAND_CAP), marker_stream(np.array(["left", "right"])[labels].tolist(), onsets)]


def copied(streams):
    """Copies of the streams that a test may change."""
    return [Stream(stream.info, stream.samples.copy(), stream.timestamps.copy()) for stream in streams]


def rows(stream, keep):
    """The stream with only the samples that ``keep`` selects."""
    return Stream(stream.info, stream.samples[keep], stream.timestamps[keep])


def columns(stream, keep):
    """The stream with only the channels of these indices."""
    info = replace(stream.info, channels=tuple(stream.info.channels[index] for index in keep))
    return Stream(info, np.ascontiguousarray(stream.samples[:, keep]), stream.timestamps)


def write_xdf(path, streams):
    """Write the streams to a new recording, and give its path."""
    writer = XdfWriter(path)
    for stream in streams:
        clock_offsets = np.zeros(len(stream.timestamps))
        writer.append(writer.add_stream(stream.info), stream.samples, stream.timestamps, clock_offsets)
    writer.close()
    return path


def engine_for(model, streams, modality=None):
    """A new engine that runs the model on streams like these."""
    infos = [stream.info for stream in streams]
    return Engine(model, infos, choose_inputs(model, infos, modality, (), "the test", []))


def decisions(model, streams, modality=None):
    """Every decision that the model makes over the streams."""
    return list(play(engine_for(model, streams, modality), on_one_timeline(streams, [])))


def finals(model, streams, modality=None):
    """The final decision of each trial."""
    return [decision for decision in decisions(model, streams, modality) if decision.final]


def random_cuts(rng, n_samples, n_cuts=40):
    """Slices that cover the samples, some of them empty."""
    cuts = rng.integers(0, n_samples + 1, n_cuts)
    return [slice(*edges) for edges in pairwise(np.sort(np.r_[0, cuts, cuts[:3], n_samples]))]


def in_chunks(extractor, samples, timestamps, cuts):
    """Feed a feature extractor slice by slice, and join each of its outputs."""
    parts = [extractor.process(samples[cut], timestamps[cut]) for cut in cuts]
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _boxy_measures(n_detectors):
    """BOXY's columns in their order: each one's name, its detector, and its index among DC, AC and phase."""
    measures = []
    for detector, letter in enumerate("ABCDEFGH"[:n_detectors]):
        measures += [(f"{letter}-AC", detector, 1), (f"{letter}-DC", detector, 0), (f"{letter}-Ph", detector, 2)]
    return measures


def _parsed_boxy_table(signals, codes):
    """A row for each cycle, with a column for each laser."""
    _, n_detectors, n_lasers, _ = signals.shape
    measures = _boxy_measures(n_detectors)
    names = [f"{name}{laser + 1}" for name, _, _ in measures for laser in range(n_lasers)]
    table = [["time", "flag", *names, "digaux"], []]
    for number, (cycle, code) in enumerate(zip(signals, codes, strict=True)):
        values = [value for _, detector, measure in measures for value in cycle[detector, :, measure]]
        table.append([number * 80, 0, *values, code])
    return table


def _unparsed_boxy_table(signals, codes):
    """A row for each laser of each cycle. Only the first laser's has the time and the code."""
    _, n_detectors, n_lasers, _ = signals.shape
    measures = _boxy_measures(n_detectors)
    table = [["record", "exmux", *(name for name, _, _ in measures), "time", "digaux"], []]
    for number, (cycle, code) in enumerate(zip(signals, codes, strict=True)):
        for laser in range(n_lasers):
            row = [number + 1, laser + 1, *(cycle[detector, laser, measure] for _, detector, measure in measures)]
            if laser == 0:
                row += [number * 80, code]
            table.append(row)
    return table


def boxy_record(signals, codes, parsed=True, sfreq=12.5):
    """BOXY's text for ``signals`` (n_cycles, n_detectors, n_lasers, 3: DC, AC, phase) and the ``codes`` on digaux."""
    _, n_detectors, n_lasers, _ = signals.shape
    table = _parsed_boxy_table(signals, codes) if parsed else _unparsed_boxy_table(signals, codes)
    return (
        f"BOXY.EXE: Version 0.84\n\n#ACQ INFORMATION\n{n_detectors}  Detector Channels \n"
        f"{n_lasers}  External MUX Channels (total) \n\n#Data Update Rate\n{sfreq}  Update Rate (Hz) \n\n#DATA BEGINS\n"
        + "".join("".join(f"{cell}\t" for cell in row) + "\n" for row in table)
        + "#DATA ENDS\n"
    )


def all_right(model, streams):
    """Whether there are trials, and each ends with the cued label."""
    results = finals(model, streams)
    return results and all(decision.label == decision.cue for decision in results)


def dataset(*runs, classes="a,b", **keywords):
    """A data set of runs, each a list of streams."""
    recordings = [Recording(Path(f"run{number}"), streams) for number, streams in enumerate(runs)]
    return Dataset(recordings, classes, keywords.pop("settings", Settings()), **keywords)


def fit(data, train=None, notes=None):
    """A model of the trials with the indices ``train``, or of all."""
    train = np.arange(len(data.trials.labels)) if train is None else train
    return data.fit(train, [] if notes is None else notes, lambda: None)


def method(**options):
    """The decoder's settings for these keywords of ``bci.train``."""
    return make_settings(None, None, None, **options)


def shortened(session):
    """A session file's text with no more trials than training needs, and short questions."""
    session = re.sub(r"(?m)^blocks = \d+", "blocks = 1", session)
    session = re.sub(r"(?s)(feedback = true.*)trials = \d+", r"\1trials = 2", session)
    session = session.replace("\n[ask]\n", "\n[ask]\nwindows = 6\n")
    return re.sub(r"(?m)^trials = \d\d", "trials = 10", session)


def reloaded(model, folder):
    """The model after it has been saved in ``folder`` and loaded again."""
    (folder / "saved.model").write_bytes(model_bytes(model))
    return load_model(folder / "saved.model")


class Page(HTMLParser):
    """The tags, links and text of an HTML report."""

    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.links = []
        self.text = ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for key, value in attrs if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data

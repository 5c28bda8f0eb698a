"""One engine hop beside the same decoder built from the usual libraries, and how long training takes.

64 channels at 512 Hz and a 32-sample hop, classifier included. The two take turns on the same samples, on one thread.
"""

import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from bci.engine.core import Engine
from bci.training.dataset import Dataset
from benchmarks.common import Target
from decoders.core.settings import Settings
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.model import Model
from drivers.core.base import text_samples
from drivers.core.recording import Recording, Stream
from drivers.core.stream import Channel, StreamInfo, text_stream

SFREQ = 512
N_CHANNELS = 64
HOP = 32  # samples
WINDOW = 512  # samples
N_TRIALS = 45
TRIAL_SECONDS = 4
N_ROUNDS = 15
SETTINGS = Settings(eeg_decoder="csp", n_filters=6)

Hop = Callable[[np.ndarray, np.ndarray], object]  # takes one hop's samples and timestamps


def make_recording() -> Recording:
    """Make noise with back-to-back trials, so that nearly every hop also gathers a trial's evidence."""
    rng = np.random.default_rng(0)
    labels = np.arange(N_TRIALS) % 2
    samples = 10 * rng.standard_normal((N_TRIALS, TRIAL_SECONDS * SFREQ, N_CHANNELS), np.float32)
    samples[np.arange(N_TRIALS), :, labels] *= 0.7
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    channels = tuple(Channel(name=name, type="eeg") for name in names)
    info = StreamInfo(name="eeg", kind="eeg", sfreq=SFREQ, channels=channels)
    eeg = Stream(info, samples.reshape(-1, N_CHANNELS), np.arange(samples.size // N_CHANNELS) / SFREQ)
    onsets = np.arange(N_TRIALS) * float(TRIAL_SECONDS)
    cues = Stream(text_stream("cues"), text_samples([str(label) for label in labels]), onsets)
    return Recording(Path("noise"), [eeg, cues])


def fit(recording: Recording, settings: Settings) -> Model:
    """Train a model on all the trials."""
    return Dataset([recording], "0,1", settings).fit(np.arange(N_TRIALS), [], lambda: None)


def our_hop(recording: Recording, model: Model) -> Hop:
    """The engine's hop, with all the cues fed beforehand."""
    engine = Engine(model, recording.infos, {"eeg": 0, "markers": 1})
    engine.feed("markers", recording.streams[1].samples, recording.streams[1].timestamps)
    return lambda samples, timestamps: engine.feed("eeg", samples, timestamps)[0]


def mne_hop(recording: Recording) -> Hop:
    """A hop from SciPy's filters, MNE's CSP and scikit-learn's LDA: 4 bands × 6 filters, and a 1 s window."""
    bank = [butter(SETTINGS.eeg.order, band, "bandpass", fs=SFREQ, output="sos") for band in SETTINGS.eeg_bands]
    labels = np.arange(N_TRIALS) % 2
    csps = []
    features = []
    for sos in bank:
        filtered = sosfilt(sos, recording.streams[0].samples.T)
        epochs = filtered.reshape(N_CHANNELS, N_TRIALS, -1)[:, :, WINDOW : 2 * WINDOW].transpose(1, 0, 2)
        csps.append(mne.decoding.CSP(6, log=True).fit(epochs, labels))
        features.append(csps[-1].transform(epochs))
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(np.hstack(features), labels)
    states = [np.zeros((len(sos), N_CHANNELS, 2)) for sos in bank]
    windows = np.ones((len(bank), 1, N_CHANNELS, WINDOW))
    slot = 0

    def step(samples: np.ndarray, timestamps: np.ndarray) -> object:
        nonlocal slot  # a variance ignores order, so the window is a ring and is never shifted
        for band, sos in enumerate(bank):
            windows[band, 0, :, slot : slot + HOP], states[band] = sosfilt(sos, samples.T, zi=states[band])
        slot = (slot + HOP) % WINDOW
        return lda.predict_proba(np.hstack([csp.transform(w) for csp, w in zip(csps, windows, strict=True)]))

    return step


def riemann_hop(recording: Recording, model: Model) -> Hop:
    """A hop through pyRiemann's tangent space, on the model's components, bands and windows.

    It is spared the signal checks, and never moves its reference.
    """
    (branch,) = model.branches
    front = branch.front
    assert isinstance(front, TangentFrontEnd)
    names = [channel.name for channel in recording.infos[0].channels]
    picks = [names.index(name) for name in branch.channels]
    view_edges = np.cumsum((0, *front.sizes))
    n_components = view_edges[-1]
    n_samples = front.hop * front.window_hops
    spaces = [(band, slice(*view)) for view in pairwise(view_edges) for band in range(len(front.sos))]
    windows = np.random.default_rng(0).standard_normal((len(front.sos), 1, n_components, n_samples))
    states = np.zeros((*front.sos.shape[:2], n_components, 2))
    estimator = Covariances("scm")
    tangent_spaces = [TangentSpace().fit(estimator.transform(windows[band, :, view])) for band, view in spaces]
    classifier = LogisticRegression().fit(np.eye(2, front.n_features), [0, 1])
    slot = 0

    def step(samples: np.ndarray, timestamps: np.ndarray) -> object:
        nonlocal slot
        components = front.filters @ samples[:, picks].T
        for band, sos in enumerate(front.sos):
            windows[band, 0, :, slot : slot + HOP], states[band] = sosfilt(sos, components, zi=states[band])
        slot = (slot + HOP) % n_samples
        features = []
        for (band, view), tangent_space in zip(spaces, tangent_spaces, strict=True):
            features.append(tangent_space.transform(estimator.transform(windows[band, :, view])))
        return classifier.predict_proba(np.hstack(features))

    return step


def race(recording: Recording, hops: dict[str, Hop]) -> float:
    """Time two hops in turns, and give the median ratio of the second's time to the first's."""
    eeg = recording.streams[0]
    starts = range(0, len(eeg.timestamps), HOP)
    chunks = [(eeg.samples[start : start + HOP], eeg.timestamps[start : start + HOP]) for start in starts]
    seconds: dict[str, list[float]] = {name: [] for name in hops}
    hops_per_round = len(chunks) // N_ROUNDS
    for first in range(0, len(chunks), hops_per_round):
        for name, step in hops.items():
            started = time.perf_counter()
            for chunk in chunks[first : first + hops_per_round]:
                step(*chunk)
            seconds[name].append((time.perf_counter() - started) / hops_per_round)
    ours, baseline = map(np.array, seconds.values())
    ratios = baseline / ours
    for name, values in seconds.items():
        print(f"{name:34}{np.median(values) * 1e6:8.1f} µs per hop")
    print(f"ratio {np.median(ratios):.1f} (rounds {ratios.min():.1f} to {ratios.max():.1f})")
    return float(np.median(ratios))


def hop(folder: Path) -> list[Target]:
    """Measure a hop of ``csp`` and of ``auto`` against their baselines."""
    mne.set_log_level("error")
    recording = make_recording()
    with threadpool_limits(1):
        ours = our_hop(recording, fit(recording, SETTINGS))
        csp_ratio = race(recording, {"csp": ours, "SciPy + MNE + scikit-learn": mne_hop(recording)})
        fit(recording, Settings())  # compiles the kernels
        started = time.perf_counter()
        model = fit(recording, Settings())
        print(f"Training auto on {N_TRIALS} trials takes {time.perf_counter() - started:.1f} s")
        hops = {"auto": our_hop(recording, model), "SciPy + pyRiemann + scikit-learn": riemann_hop(recording, model)}
        auto_ratio = race(recording, hops)
    return [
        Target("The baseline's hop over ours, csp", csp_ratio, least=40),
        Target("pyRiemann's hop over ours, auto", auto_ratio, least=5),
    ]

"""One engine hop beside the same decoder built from SciPy, MNE and scikit-learn.

64 channels at 512 Hz, 4 bands × 6 filters, a 1 s window and a 32-sample hop, classifier included. The two take
turns on the same samples, on one thread. Exits with 1 if the engine is less than 25 times as fast.
"""

import time
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np
from common import machine
from scipy.signal import butter, sosfilt
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from threadpoolctl import threadpool_limits

from bci.dataset import Dataset
from bci.engine import Engine
from decoders.settings import Settings
from drivers.base import text_samples
from drivers.recording import Recording, Stream
from drivers.stream import Channel, StreamInfo, text_stream

SFREQ, N_CHANNELS, HOP, WINDOW = 512, 64, 32, 512
N_TRIALS, TRIAL_SECONDS, N_ROUNDS = 30, 4, 15
TARGET = 25
SETTINGS = Settings(n_filters=6)

Hop = Callable[[np.ndarray, np.ndarray], object]


def make_recording() -> Recording:
    """Back-to-back trials, so that nearly every hop also gathers a trial's evidence."""
    rng = np.random.default_rng(0)
    labels = np.arange(N_TRIALS) % 2
    samples = 10 * rng.standard_normal((N_TRIALS, TRIAL_SECONDS * SFREQ, N_CHANNELS), np.float32)
    samples[np.arange(N_TRIALS), :, labels] *= 0.7
    channels = tuple(Channel(name=f"E{number}", type="eeg") for number in range(N_CHANNELS))
    info = StreamInfo(name="eeg", kind="eeg", sfreq=SFREQ, channels=channels)
    eeg = Stream(info, samples.reshape(-1, N_CHANNELS), np.arange(samples.size // N_CHANNELS) / SFREQ)
    cues = text_samples([str(label) for label in labels])
    return Recording(
        Path("noise"), [eeg, Stream(text_stream("cues"), cues, np.arange(N_TRIALS) * float(TRIAL_SECONDS))]
    )


def our_hop(recording: Recording) -> Hop:
    dataset = Dataset([recording], "0,1", SETTINGS)
    model = dataset.fit(np.arange(N_TRIALS), [], lambda: None)
    front = model.branches[0].front
    assert (front.hop, front.hop * front.window_hops, front.n_features) == (HOP, WINDOW, 24)
    engine = Engine(model, recording.infos, dataset.inputs[0])
    engine.feed("markers", recording.streams[1].samples, recording.streams[1].stamps)
    return lambda samples, stamps: engine.feed("eeg", samples, stamps)[0]


def usual_hop(recording: Recording) -> Hop:
    bank = [butter(SETTINGS.filter_order, band, "bandpass", fs=SFREQ, output="sos") for band in SETTINGS.bands]
    labels = np.arange(N_TRIALS) % 2
    csps, features = [], []
    for sos in bank:
        filtered = sosfilt(sos, recording.streams[0].samples.T)
        epochs = filtered.reshape(N_CHANNELS, N_TRIALS, -1)[:, :, WINDOW : 2 * WINDOW].transpose(1, 0, 2)
        csps.append(mne.decoding.CSP(6, log=True).fit(epochs, labels))
        features.append(csps[-1].transform(epochs))
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto").fit(np.hstack(features), labels)
    states = [np.zeros((len(sos), N_CHANNELS, 2)) for sos in bank]
    windows = np.ones((len(bank), 1, N_CHANNELS, WINDOW))
    slot = 0

    def hop(samples: np.ndarray, stamps: np.ndarray) -> object:
        nonlocal slot  # a variance ignores order, so the window is a ring and is never shifted
        for band, sos in enumerate(bank):
            windows[band, 0, :, slot : slot + HOP], states[band] = sosfilt(sos, samples.T, zi=states[band])
        slot = (slot + HOP) % WINDOW
        return lda.predict_proba(np.hstack([csp.transform(w) for csp, w in zip(csps, windows, strict=True)]))

    return hop


def main() -> int:
    mne.set_log_level("error")
    recording = make_recording()
    eeg = recording.streams[0]
    chunks = [(eeg.samples[at : at + HOP], eeg.stamps[at : at + HOP]) for at in range(0, len(eeg.stamps), HOP)]
    hops = {"hybrid-bci": our_hop(recording), "SciPy + MNE + scikit-learn": usual_hop(recording)}
    seconds: dict[str, list[float]] = {name: [] for name in hops}
    size = len(chunks) // N_ROUNDS
    with threadpool_limits(1):
        for at in range(0, len(chunks), size):
            for name, hop in hops.items():
                start = time.perf_counter()
                for chunk in chunks[at : at + size]:
                    hop(*chunk)
                seconds[name].append((time.perf_counter() - start) / size)
    ours, usual = map(np.array, seconds.values())
    ratios = usual / ours
    print(machine())
    for name, values in seconds.items():
        print(f"{name:28}{np.median(values) * 1e6:8.1f} µs per hop")
    print(f"ratio {np.median(ratios):.1f} (rounds {ratios.min():.1f} to {ratios.max():.1f}; target {TARGET})")
    return int(np.median(ratios) < TARGET)


if __name__ == "__main__":
    raise SystemExit(main())

"""The loops whose latency is compared, each of which leads from an LSL stream to a result.

``python -m benchmarks.speed.loops LOOP STREAM [ARGUMENT...]`` runs one. For each result it prints a line with the
timestamp of the newest sample and the moment the result was ready, both by ``time.perf_counter()``.
"""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from decoders.designs import EEG_DESIGNS
from drivers.lsl.library import clock_shift, load

SFREQ = 512
N_CHANNELS = 64
HOP = 32
BANDS = EEG_DESIGNS["csp"].bands


def print_result(timestamp: float) -> None:
    """Say that the result for the sample with this timestamp is ready."""
    os.write(1, b'{"ready": %.6f, "time": %.6f}\n' % (time.perf_counter(), timestamp))


def fit_csp_and_lda() -> tuple[Any, Any]:
    """Fit CSP with 4 filters and LDA to windows of 1 s. The other libraries get one band, where ours has four."""
    import mne
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    mne.set_log_level("error")
    epochs = np.random.default_rng(0).standard_normal((20, N_CHANNELS, SFREQ))
    labels = np.arange(20) % 2
    csp = mne.decoding.CSP(4, log=True)
    return csp, LinearDiscriminantAnalysis().fit(csp.fit_transform(epochs, labels), labels)


def bare(name: str) -> None:
    """Wait for each chunk with pylsl, and do nothing with it."""
    pylsl = load()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True)
    shift = clock_shift(pylsl)
    while True:
        _, timestamps = inlet.pull_chunk(1.0, HOP)
        if len(timestamps):
            print_result(timestamps[-1] + shift)


def mne_lsl(name: str) -> None:
    """Decode with MNE-LSL: its causal filter, its default acquisition delay of 1 ms, and a poll every 1 ms."""
    from mne_lsl.lsl import local_clock
    from mne_lsl.stream import StreamLSL

    csp, lda = fit_csp_and_lda()
    shift = time.perf_counter() - local_clock()
    stream = StreamLSL(bufsize=2, name=name).connect(acquisition_delay=0.001).filter(BANDS[0][0], BANDS[-1][1])
    while True:
        if stream.n_new_samples < HOP:
            time.sleep(0.001)
            continue
        window, timestamps = stream.get_data(1.0)
        lda.predict_proba(csp.transform(window[None]))
        print_result(timestamps[-1] + shift)


def ezmsg(name: str) -> None:
    """Decode with ezmsg: its inlet, spatial filter, band-pass and window, and a classifier, as units in one process."""
    import ezmsg.core as ez
    from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
    from ezmsg.sigproc.affinetransform import AffineTransform
    from ezmsg.sigproc.butterworthfilter import ButterworthFilter
    from ezmsg.sigproc.window import Window
    from ezmsg.util.messages.axisarray import AxisArray

    csp, lda = fit_csp_and_lda()
    pylsl = load()
    shift = clock_shift(pylsl)

    class Classify(ez.Unit):
        INPUT_SIGNAL = ez.InputStream(AxisArray)

        @ez.subscriber(INPUT_SIGNAL)
        async def decide(self, message: AxisArray) -> None:
            if message.data.size:
                lda.predict_proba(np.log(np.mean(message.data**2, axis=1) + 1e-30))
                newest_sample = (len(message.data) - 1) * HOP + SFREQ - 1  # of the message's last window
                print_result(message.axes["win"].offset + newest_sample / SFREQ + shift)

    units = [
        LSLInletUnit(info=LSLInfo(name=name), use_lsl_clock=True, processing_flags=pylsl.proc_none),
        AffineTransform(weights=csp.filters_[:4].T, axis="ch"),
        ButterworthFilter(order=3, cuton=BANDS[0][0], cutoff=BANDS[-1][1], coef_type="sos"),
        Window(newaxis="win", window_dur=1.0, window_shift=HOP / SFREQ, zero_pad_until="shift"),
        Classify(),
    ]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    ez.run(
        {f"UNIT{number}": unit for number, unit in enumerate(units)},
        connections=[(sender.OUTPUT_SIGNAL, receiver.INPUT_SIGNAL) for sender, receiver in pairwise(units)],
        graph_address=address,
        auto_start=True,
        force_single_process=True,
    )


def function(name: str, model: str, recording: str) -> None:
    """Decode and record with ``bci.decode`` and a callback."""
    import bci

    bci.decode(model, f"lsl:{name}", record=recording, on_decision=lambda decision: print_result(decision.time))


def main() -> None:
    """Run the loop that the command line names, until SIGTERM."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that each ends in its own orderly way
    loops: dict[str, Callable[..., None]] = {"bare": bare, "mne_lsl": mne_lsl, "ezmsg": ezmsg, "function": function}
    with suppress(KeyboardInterrupt):
        loops[sys.argv[1]](*sys.argv[2:])


if __name__ == "__main__":
    main()

"""The loops that are raced from an LSL stream to a result, each as a program: ``loops.py LOOP STREAM [ARGUMENT...]``.

For each result it prints a line with the stamp of the newest sample and the moment it was ready, both by
``time.perf_counter()``.
"""

import os
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from decoders.designs import EEG_DESIGNS
from drivers.lsl.library import clock_shift, load

SFREQ, N_CHANNELS, HOP = 512, 64, 32
BANDS = EEG_DESIGNS["csp"].bands

Note = Callable[[float], None]


def fitted() -> tuple[Any, Any]:
    """CSP with 4 filters and LDA for a window of 1 s. The peers get one band, where ours has four."""
    import mne
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    mne.set_log_level("error")
    epochs, labels = np.random.default_rng(0).standard_normal((20, N_CHANNELS, SFREQ)), np.arange(20) % 2
    csp = mne.decoding.CSP(4, log=True)
    return csp, LinearDiscriminantAnalysis().fit(csp.fit_transform(epochs, labels), labels)


def bare(note: Note, name: str) -> None:
    """pylsl, waiting for each chunk and doing nothing with it."""
    pylsl = load()
    inlet, shift = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True), clock_shift(pylsl)
    while True:
        if len(timestamps := inlet.pull_chunk(1.0, HOP)[1]):
            note(timestamps[-1] + shift)


def mne_lsl(note: Note, name: str) -> None:
    """Its own causal filter and its default acquisition delay of 1 ms, polled for new samples as often."""
    from mne_lsl.lsl import local_clock
    from mne_lsl.stream import StreamLSL

    (csp, lda), shift = fitted(), time.perf_counter() - local_clock()
    stream = StreamLSL(bufsize=2, name=name).connect(acquisition_delay=0.001).filter(BANDS[0][0], BANDS[-1][1])
    while True:
        if stream.n_new_samples < HOP:
            time.sleep(0.001)
            continue
        window, timestamps = stream.get_data(1.0)
        lda.predict_proba(csp.transform(window[None]))
        note(timestamps[-1] + shift)


def ezmsg(note: Note, name: str) -> None:
    """Its inlet, spatial filter, band-pass and window as units in one process, and a unit with the classifier."""
    import ezmsg.core as ez
    from ezmsg.lsl.inlet import LSLInfo, LSLInletUnit
    from ezmsg.sigproc.affinetransform import AffineTransform
    from ezmsg.sigproc.butterworthfilter import ButterworthFilter
    from ezmsg.sigproc.window import Window
    from ezmsg.util.messages.axisarray import AxisArray

    (csp, lda), pylsl = fitted(), load()
    shift = clock_shift(pylsl)

    class Classify(ez.Unit):
        INPUT_SIGNAL = ez.InputStream(AxisArray)

        @ez.subscriber(INPUT_SIGNAL)
        async def decide(self, message: AxisArray) -> None:
            if message.data.size:
                lda.predict_proba(np.log(np.mean(message.data**2, axis=1) + 1e-30))
                note(message.axes["win"].offset + (len(message.data) * HOP - HOP + SFREQ - 1) / SFREQ + shift)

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
        {f"UNIT{at}": unit for at, unit in enumerate(units)},
        connections=[(units[at].OUTPUT_SIGNAL, units[at + 1].INPUT_SIGNAL) for at in range(len(units) - 1)],
        graph_address=address,
        auto_start=True,
        force_single_process=True,
    )


def function(note: Note, name: str, model: str, recording: str) -> None:
    import bci

    bci.decode(model, f"lsl:{name}", record=recording, on_decision=lambda decision: note(decision.time))


def main() -> None:
    def note(timestamp: float) -> None:
        os.write(1, b'{"ready": %.6f, "time": %.6f}\n' % (time.perf_counter(), timestamp))

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that each ends in its own orderly way
    loops: list[Callable[..., None]] = [bare, mne_lsl, ezmsg, function]
    with suppress(KeyboardInterrupt):
        {loop.__name__: loop for loop in loops}[sys.argv[1]](note, *sys.argv[2:])


if __name__ == "__main__":
    main()

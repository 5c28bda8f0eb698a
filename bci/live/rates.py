"""Measuring a live stream whose declared rate is not the model's."""

import logging
import time
from dataclasses import replace

from bci.engine.stream_selection import RATE_TOLERANCE
from bci.live.run import LiveRun
from decoders.model import Model
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.timing.rate import measured_rate

_log = logging.getLogger("bci")


_MOST_MISDECLARED = 0.4  # a declared rate that is further from the model's is taken to be meant


def _measure(run: LiveRun, index: int, seconds: float) -> float | None:
    """The rate at which a stream delivers over ``seconds``, or None if it does not deliver for so long."""
    run.start()
    declared = run.acquisition.streams[index].sfreq
    deadline = time.monotonic() + seconds + 5
    rate = None
    while rate is None and time.monotonic() < deadline and not run.stop.wait(0.1):
        rate = measured_rate(run.acquisition.rings[index].since(0).timestamps, declared, seconds)
    return rate


def at_true_rates(run: LiveRun, model: Model, inputs: dict[str, int]) -> list[StreamInfo]:
    """The streams' descriptions, after measuring those that declare nearly, but not quite, the model's rate."""
    infos = list(run.acquisition.streams)
    for modality, wanted in model.rates.items():
        index = inputs.get(modality)
        if index is None or not run.is_rate_measurable[index]:
            continue
        info = infos[index]
        if not RATE_TOLERANCE < abs(info.sfreq / wanted - 1) < _MOST_MISDECLARED:
            continue
        _log.info("Stream '%s' declares %g Hz and the model needs %g Hz; measuring it.", info.name, info.sfreq, wanted)
        rate = _measure(run, index, SIGNAL_KINDS[modality].rate_measuring_seconds)
        error = SIGNAL_KINDS[modality].rate_measuring_error
        if rate and abs(rate - wanted) < min(error * wanted, abs(rate - info.sfreq)):
            infos[index] = replace(info, sfreq=wanted)
            run.notes.append(
                f"Stream '{info.name}' declares {info.sfreq:.2f} Hz but delivered {rate:.2f} Hz, "
                f"which fits the model's {wanted:.2f} Hz."
            )
        elif rate and abs(rate / info.sfreq - 1) > error:
            infos[index] = replace(info, sfreq=rate)
    return infos

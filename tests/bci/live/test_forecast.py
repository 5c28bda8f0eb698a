"""Being ready for a hop: hops that end with the sender's chunks, and a warm-up that changes nothing."""

import math

import numpy as np
import pytest

from bci.live.forecast import HopForecast
from drivers.core.ring import RingBuffer
from tests.bci.live.stepping import stepped_run
from tests.support.builders import engine_for, planted_cap, random_cuts, trained
from tests.support.spoiling import spoilt

PERIOD = 1 / 16


def after(delays):
    forecast = HopForecast(PERIOD)
    for number, delay in enumerate(delays, 1):
        forecast.hear(number, 100 + number * PERIOD + delay)
    return forecast


def test_a_regular_sender_is_warmed_up_for_once_and_before_its_earliest_arrival():
    forecast = after(np.random.default_rng(0).uniform(0, 0.0005, 40))
    due = 100 + 41 * PERIOD
    assert due - 0.002 < forecast.warm_up_at < due - 0.001
    assert [forecast.take_turn(due - early) for early in (0.01, 0.0012, 0.0011)] == [False, True, False]


def test_a_warm_up_that_would_be_in_the_way_is_left_out():
    assert not after(np.zeros(40)).take_turn(100 + 41 * PERIOD - 0.0001)


@pytest.mark.parametrize("delays", [np.zeros(5), np.random.default_rng(0).uniform(0, 0.02, 40)])
def test_a_new_or_irregular_sender_gets_no_warm_up(delays):
    assert after(delays).warm_up_at == math.inf


def test_the_forecast_follows_a_sender_whose_delay_has_changed():
    assert after(np.r_[np.zeros(20), np.full(16, 0.3)]).warm_up_at == pytest.approx(100.3 + 37 * PERIOD, abs=0.002)


@pytest.mark.parametrize("method", [{"adapt": "labels", "stop_at": 0.9}, {"decoder": "csp"}])
def test_warming_up_changes_no_bit_of_any_decision(method):
    model = trained(planted_cap(), "a,b", **method)
    eeg, cues = planted_cap(5, seed=1)
    eeg = spoilt(eeg, ["E3"], "noise", 6, 12)
    cuts = random_cuts(np.random.default_rng(0), len(eeg.timestamps), 500)

    def run(warms_up):
        engine = engine_for(model, [eeg, cues])
        engine.feed("markers", cues.samples, cues.timestamps)
        made = []
        for cut in cuts:
            if warms_up:
                engine.warm_up()
            made += engine.feed("eeg", eeg.samples[cut], eeg.timestamps[cut])
        return made

    assert run(True) == run(False)


def test_an_engine_that_takes_over_within_a_chunk_still_ends_its_hops_with_the_chunks(small, tmp_path):
    eeg = small.streams[0]
    later = []

    def operate(pipeline, now):
        if now == 1.1:
            assert pipeline.acquisition.rings[0].n_written % 8
            pipeline.attach(engine_for(small.model, small.streams), [later.append])

    stepped_run(small, small.streams, tmp_path / "a.xdf", np.arange(30) / 10, before=operate)
    assert later and {d.time for d in later if d.cause == "hop"} <= set(eeg.timestamps[7::8].tolist())


def test_preparing_a_ring_overwrites_no_sample():
    ring = RingBuffer(10, 1, "float64")
    for start in range(0, 28, 4):
        values = np.arange(start, start + 4.0) + 1
        ring.write(values[:, None], values)
        ring.prepare(6)
        held = ring.since(0)
        assert held.samples[:, 0].tolist() == held.timestamps.tolist() == list(range(held.start + 1, start + 5))

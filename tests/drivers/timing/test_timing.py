"""Smoothing timestamps, making them for devices that send none, and bringing other clocks to ours."""

import numpy as np
import pytest

from decoders.core.hops import gap_seconds
from drivers import Chunk, Driver
from drivers.core.base import take_reports
from drivers.timing.limits import longest_step
from drivers.timing.restamping import Restamper
from drivers.timing.sample_clock import SampleClock
from drivers.timing.smoothing import Smoother
from tests.support.builders import eeg_stream, marker_stream, random_cuts
from tests.support.references import clocks


@pytest.fixture(scope="module")
def hour():
    return dict(clocks.pairs(seed=100))


@pytest.mark.slow
@pytest.mark.parametrize("second", ["EEG at 500 Hz", "fNIRS at 10 Hz"])
@pytest.mark.parametrize("route", [clocks.smoothed, clocks.counted, clocks.merged])
def test_devices_100_ppm_apart_stay_within_2_ms_for_an_hour(hour, second, route):
    assert np.abs(route(hour[second])).max() < 0.002 < 0.05 < np.abs(clocks.as_stamped(hour[second])).max()


@pytest.mark.slow
def test_so_do_live_devices_that_share_only_triggers(hour):
    assert np.abs(clocks.live_triggers(hour["EEG at 500 Hz"])).max() < 0.002


@pytest.mark.parametrize("kind", ["eeg", "fnirs"])
def test_drivers_and_kernels_agree_on_what_a_gap_is(kind):
    assert [longest_step(kind, sfreq) for sfreq in (1, 8, 512)] == [gap_seconds(kind, sfreq) for sfreq in (1, 8, 512)]


def test_even_timestamps_pass_unchanged_with_their_losses_and_jumps():
    timestamps = 1.7e9 + np.arange(5000) / 256.03
    timestamps[1000:] += 0.3
    timestamps[2000:] += 7200
    timestamps[3000:] -= 50
    assert np.array_equal(Smoother("eeg", 256)(timestamps), timestamps)


@pytest.mark.parametrize("seed", range(5))
def test_smoothing_is_causal_ignores_chunking_and_neither_makes_nor_hides_a_gap(seed):
    rng = np.random.default_rng(seed)
    timestamps = np.arange(9600) / 128 + np.repeat(rng.exponential(0.02, 1200), 8) + 4.0 * (np.arange(9600) >= 5000)
    whole = Smoother("eeg", 128)(timestamps)
    smoother = Smoother("eeg", 128)
    assert np.array_equal(np.concatenate([smoother(timestamps[cut]) for cut in random_cuts(rng, 9600)]), whole)
    assert np.array_equal(Smoother("eeg", 128)(timestamps[:3333]), whole[:3333])
    assert np.flatnonzero(np.diff(whole) > 0.5).tolist() == [4999] and np.diff(whole).min() > -1e-9


def test_smoothing_follows_a_wrong_rate_and_catches_up_with_lost_samples():
    truth = np.arange(2000) / 9.13 + 0.44 * (np.arange(2000) >= 1000)
    errors = Smoother("fnirs", 7.88)(truth + np.random.default_rng(0).exponential(0.02, 2000)) - truth
    assert np.abs(errors[200:1000]).max() < 0.02 and np.abs(errors[1100:]).max() < 0.02


def test_a_clocks_correction_takes_effect_at_once():
    sent = np.arange(600) / 10 + np.random.default_rng(0).exponential(0.01, 600)
    offsets = np.repeat([5.0, 5.015], 300)
    np.testing.assert_allclose(Smoother("fnirs", 10)(sent + offsets, offsets), Smoother("fnirs", 10)(sent) + offsets)


def stamped(arrivals, sfreq=100):
    """The timestamps, and the seconds found missing, for (moment, count) pairs."""
    clock = SampleClock("eeg", sfreq)
    parts = []
    waiting = 0
    for now, count in arrivals:
        waiting += count
        if clock.arrive(count, now):
            parts.append(clock.timestamps(waiting))
            waiting = 0
    return np.concatenate(parts), clock.slipped


def on_time(start, stop):
    return [(tick / 10, 10) for tick in range(start * 10 + 1, stop * 10 + 1)]


def test_a_stall_whose_backlog_comes_is_no_loss():
    backlog = [(8.1 + 0.1 * part, 70) for part in range(5)]
    timestamps, slipped = stamped([*on_time(0, 5), *backlog, *on_time(8, 20)[5:]])
    np.testing.assert_allclose(timestamps, np.arange(1, 2001) / 100, atol=1e-6)
    assert slipped == 0


def test_after_a_stall_without_its_backlog_no_sample_gets_an_old_time():
    timestamps, slipped = stamped([*on_time(0, 5), *on_time(8, 20)])
    np.testing.assert_allclose(timestamps, np.r_[1:501, 801:2001] / 100, atol=1e-6)
    assert slipped == pytest.approx(3)


def test_a_short_unreported_loss_is_found_and_a_replay_keeps_its_rate():
    timestamps, slipped = stamped([*on_time(0, 5), *on_time(5, 20)[2:]])
    assert slipped == pytest.approx(0.2) and timestamps[-1] == pytest.approx(20)
    np.testing.assert_allclose(np.diff(stamped([(now / 10, count) for now, count in on_time(0, 100)])[0]), 0.01)


class Sender(Driver):
    streams = (eeg_stream(np.zeros((0, 1)), 10.0).info, marker_stream([], []).info)

    def read(self, timeout):
        return []


def restamped(events):
    """The corrected times of (stream, timestamps, arrival) events, and what was reported."""
    sender = Sender()
    restamp = Restamper()
    times = []
    for stream, timestamps, now in events:
        parts = restamp(sender, Chunk(stream, np.zeros((len(timestamps), 1)), np.array(timestamps, float)), now)
        assert np.concatenate([part.stamps for part in parts]).tolist() == timestamps
        times += [timestamp + part.offset for part in parts for timestamp in part.stamps]
    return times, [report.event for report in take_reports(sender)]


def test_streams_on_one_foreign_clock_keep_their_exact_spacing():
    times, events = restamped([(0, [1.7e9], 100.02), (1, [1.7e9 + 0.25], 100.4), (0, [1.7e9 + 0.5], 100.53)])
    assert times == pytest.approx([100.02, 100.27, 100.52], abs=1e-6) and events == ["restamped"] * 2


@pytest.mark.parametrize("leap", [7200, -8, 20])
def test_a_leap_within_a_chunk_is_undone_and_so_is_the_way_back(leap):
    times, events = restamped([(0, [100.0], 100), (0, [100.1, 100.2 + leap, 100.3 + leap], 100.3), (0, [100.4], 100.4)])
    assert times == pytest.approx([100, 100.1, 100.2, 100.3, 100.4]) and events == ["restamped"] * 2


def test_a_dropout_a_backlog_and_a_late_marker_are_no_leap():
    events = [(0, [100.0], 100), (0, [130.0], 130), (1, [95.0], 131), (0, [130.1], 140), (0, [130.2, 130.3], 140)]
    assert restamped(events) == ([100, 130, 95, 130.1, 130.2, 130.3], [])


def test_a_fast_replay_is_reported_and_left_alone_with_its_gaps_and_markers():
    events = [(0, [tick / 2 + 30 * (tick > 400)], tick / 50) for tick in range(600)] + [(1, [325.0], 12)]
    assert restamped(events) == ([timestamps[0] for _, timestamps, _ in events], ["adrift"])

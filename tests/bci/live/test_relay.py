"""A slow callback holds up nothing but itself."""

import signal
import threading
import time
from dataclasses import replace

import pytest

import bci
from bci.live import age, backlog, relay
from bci.live.age import OLD
from bci.live.pipeline import Pipeline
from drivers.lsl.outlet import Outlets
from tests.bci.live.stepping import recorded_decisions

PATIENCE = 60  # seconds, so that a fault fails and does not hang


@pytest.fixture
def closed(monkeypatch):
    """An event that is set once the pipeline has finished its recording."""
    event = threading.Event()
    close = Pipeline.close

    def close_and_tell(pipeline):
        close(pipeline)
        event.set()

    monkeypatch.setattr(Pipeline, "close", close_and_tell)
    return event


class Stuck:
    """A callback that stays in its first call until the run has ended, and until all its decisions are old."""

    def __init__(self, closed):
        self._closed = closed
        self.heard = []
        self.threads = set()

    def __call__(self, decision):
        if not self.heard:
            assert self._closed.wait(PATIENCE)
            time.sleep(1.2 * age.OLD_SECONDS)
        self.heard.append(decision)
        self.threads.add(threading.current_thread())


@pytest.fixture
def decode(small, tmp_path, monkeypatch):
    """A function that decodes 13 s of the small file at speed, and records them."""
    monkeypatch.setattr(age, "OLD_SECONDS", 0.2)

    def run(**options):
        source = f"file:{small.file}"
        return bci.decode(small.path, source, speed=30, duration=13, record=tmp_path / "a.xdf", **options)

    return run


def unflagged(decisions):
    return [replace(d, flags=tuple(flag for flag in d.flags if flag != OLD)) for d in decisions]


@pytest.mark.slow
def test_a_slow_callback_gets_every_decision_on_its_own_thread_with_the_old_ones_flagged(
    small, decode, closed, tmp_path, caplog
):
    callback = Stuck(closed)
    result = decode(on_decision=callback)
    assert unflagged(callback.heard) == recorded_decisions(tmp_path / "a.xdf")
    assert callback.threads == {threading.current_thread()}
    assert all(OLD in decision.flags for decision in callback.heard[1:])
    assert result["n_old"] == sum(OLD in decision.flags for decision in callback.heard) > 150
    assert result["n_undelivered"] == 0 and any(OLD in note for note in result["notes"])
    assert sum("faster than the callback" in message for message in caplog.messages) == 1
    assert bci.replay(tmp_path / "a.xdf", small.path, verify=True, exact=True)["n_mismatches"] == 0


@pytest.mark.parametrize("most_waiting", [10, 10_000])
@pytest.mark.slow
def test_with_latest_it_gets_the_final_decisions_and_the_newest(decode, closed, tmp_path, monkeypatch, most_waiting):
    monkeypatch.setattr(backlog, "_MOST_WAITING_FOR_LATEST", most_waiting)
    callback = Stuck(closed)
    result = decode(on_decision=callback, latest=True)
    recorded = recorded_decisions(tmp_path / "a.xdf")
    later = recorded[recorded.index(unflagged(callback.heard)[0]) + 1 :]
    assert unflagged(callback.heard[1:]) == [d for d in later if d.final or d is later[-1]]
    assert sum(decision.final for decision in callback.heard) >= 2
    assert result["n_undelivered"] == len(recorded) - len(callback.heard)


@pytest.mark.slow
def test_a_backlog_is_bounded_and_keeps_the_final_decisions(decode, closed, tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "_MOST_WAITING", 20)
    callback = Stuck(closed)
    result = decode(on_decision=callback)
    recorded = recorded_decisions(tmp_path / "a.xdf")
    assert unflagged(callback.heard[1:]) == [d for d in recorded[:-20] if d.final] + recorded[-20:]
    assert any("passed over" in note for note in result["notes"])


@pytest.mark.slow
def test_decisions_are_published_while_the_callback_is_stuck(decode, closed, name, monkeypatch):
    published = []
    monkeypatch.setattr(Outlets, "push", lambda _, chunk: published.append(closed.is_set()))
    result = decode(on_decision=Stuck(closed), publish=name)
    assert published == [False] * result["n_decisions"]


def test_a_stuck_progress_function_does_not_hold_up_a_recording(small, closed, tmp_path):
    waits = []
    source = f"file:{small.file}"
    bci.record(
        source, tmp_path / "a.xdf", speed=30, duration=9, progress=lambda *_: waits.append(closed.wait(PATIENCE))
    )
    assert waits and all(waits)


def test_the_caller_decides_again_once_it_has_caught_up(small, monkeypatch):
    deciders = []
    stop = threading.Event()
    stood_in = threading.Event()
    caller = threading.current_thread()
    decide = Pipeline.decide

    def note_thread(pipeline):
        deciders.append(threading.current_thread())
        if deciders[-1] is not caller:
            stood_in.set()
        elif stood_in.is_set():
            stop.set()
        decide(pipeline)

    monkeypatch.setattr(Pipeline, "decide", note_thread)
    bci.decode(small.path, f"file:{small.file}", stop=stop, duration=PATIENCE, on_decision=lambda _: stood_in.wait(9))
    assert stop.is_set() and deciders[0] is caller and deciders[-1] is caller


def test_a_failure_during_a_slow_callback_is_raised_after_its_decisions(decode, closed, tmp_path, monkeypatch):
    def fail(pipeline):
        if pipeline.n_decisions > 50:
            raise bci.InputError("cable pulled")

    monkeypatch.setattr(Pipeline, "watch", fail)
    callback = Stuck(closed)
    with pytest.raises(bci.InputError, match="cable pulled"):
        decode(on_decision=callback)
    assert unflagged(callback.heard) == recorded_decisions(tmp_path / "a.xdf")


@pytest.mark.slow
def test_ctrl_c_gives_up_a_long_backlog(decode, closed, monkeypatch, caplog, request):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread gets signals")
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    monkeypatch.setattr(relay, "_AFTER_CTRL_C_SECONDS", -1.0)
    stuck = Stuck(closed)

    def interrupt(decision):
        stuck(decision)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        decode(on_decision=interrupt)
    assert len(stuck.heard) == 1 and "are not delivered" in caplog.messages[-1]

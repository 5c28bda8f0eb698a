"""Channels that fail or are dropped are named to the operator, in the log and in the result."""

import json
import threading

import numpy as np
import pytest

import bci
from bci.engine.left_out import LeftOutTally
from bci.live.left_out import LeftOutWatch
from tests.bci.live.stepping import stepped_run
from tests.bci.live.test_hand_offs import decision
from tests.support.builders import engine_for
from tests.support.spoiling import spoilt


def events(run, name):
    return [event["channels"] for event in run.log if event["event"] == name]


def test_an_electrode_that_fails_and_recovers_is_named_both_times(small, tmp_path, caplog):
    streams = [spoilt(small.streams[0], ["E7"], "flat", 6, 12), small.streams[1]]
    run = stepped_run(small, streams, tmp_path / "a.xdf", np.arange(0, 30, 0.1))
    assert caplog.messages == ["Left out of decoding: E7 (flat).", "Taken back into decoding: E7."]
    assert events(run, "left-out") == [{"E7": "flat"}, {}]
    summary = run.pipeline.left_out.tally.summary()["E7"]
    assert summary["since"] == pytest.approx(6, abs=0.5) and not summary["at_end"]
    assert summary["seconds"] == pytest.approx(sum(bool(d.left_out) for d in run.heard) / 16)
    assert run.pipeline.notes()[0].startswith("E7 (flat) was left out for")


def test_channels_are_dropped_and_taken_back_from_another_thread(small, tmp_path):
    changes = {3.0: ["E7", "E8"], 6.0: ["E8"], 9.0: []}

    def operate(pipeline, now):
        if now in changes:
            operator = threading.Thread(target=pipeline.drop_channels, args=(changes[now],))
            operator.start()
            operator.join()

    run = stepped_run(small, small.streams, tmp_path / "a.xdf", np.arange(200) / 10, before=operate)
    assert events(run, "dropped") == list(changes.values())
    assert events(run, "left-out") == [{"E7": "dropped", "E8": "dropped"}, {"E8": "dropped"}, {}]


def test_a_drop_holds_for_a_later_engine(small, tmp_path):
    later = []

    def operate(pipeline, now):
        if now == 1:
            pipeline.drop_channels(["E7"])
        if now == 3:
            pipeline.attach(engine_for(small.model, small.streams), [later.append])

    run = stepped_run(small, small.streams, tmp_path / "a.xdf", np.arange(60) / 10, before=operate)
    assert events(run, "dropped") == [["E7"], ["E7"]]
    assert later and all(decision.left_out == {"E7": "dropped"} for decision in later)


def test_decode_drops_the_channels_that_it_is_given_and_prints_their_names(small, tmp_path, cli):
    source = ("--model", small.path, "--source", f"file:{small.file}", "--speed", 30, "--duration", 8)
    result = cli("decode", *source, "--drop", "e7,E8", "--drop", "E9", "--record", tmp_path / "a.xdf")
    lines = [json.loads(line) for line in result.out.splitlines()]
    assert lines and all(line["left_out"] == dict.fromkeys(["E7", "E8", "E9"], "dropped") for line in lines)
    assert "Left out of decoding: E7 (dropped), E8" in result.err and "note: E9 (dropped)" in result.err
    assert bci.replay(tmp_path / "a.xdf", small.path, verify=True, exact=True)["n_mismatches"] == 0


def test_a_name_that_the_sources_lack_is_refused_before_there_is_a_recording(small, tmp_path):
    with pytest.raises(bci.InputError, match="no electrode or pair 'C33'"):
        bci.decode(small.path, f"file:{small.file}", drop="C33", record=tmp_path / "a.xdf")
    assert not (tmp_path / "a.xdf").exists()


def test_a_channel_that_flickers_floods_nobody(caplog):
    logged = []
    watch = LeftOutWatch(lambda event, **details: logged.append(details["channels"]))
    for number in range(16 * 140):
        is_out = number < 16 * 100 and number // 16 % 2 == 0
        watch.add(decision(number, left_out={"C3": "noisy"} if is_out else {}))
    assert caplog.messages == [
        "Left out of decoding: C3 (noisy).",
        "Taken back into decoding: C3.",
        "Left out of decoding: C3 (noisy again).",
        "Taken back into decoding: C3.",
    ]
    assert len(logged) == 100
    assert watch.tally.summary() == {
        "C3": {"reasons": ["noisy"], "since": 0.0, "seconds": 50.0, "count": 50, "at_end": False}
    }


def test_many_channels_share_one_note():
    tally = LeftOutTally()
    tally.add(decision(0, left_out={f"E{number}": "flat" for number in range(9)}))
    assert len(tally.notes()) == 1 and "E8 (flat)" in tally.notes()[0]

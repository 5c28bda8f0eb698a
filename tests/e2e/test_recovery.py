"""Sources that die, and come back."""

import threading
from contextlib import closing

import pytest

from drivers.lsl.discovery import StreamQuery
from drivers.lsl.inlet import connect
from tests.support import recovery
from tests.support.peers import Reading
from tests.support.senders import in_background, labelled, outlet, pace


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("recovery")
    recovery.prepare(path)
    return path


@pytest.mark.slow
@pytest.mark.parametrize("case", recovery.CASES)
def test_a_killed_sender_leaves_the_other_modality_to_decide_until_it_is_back(folder, tmp_path, case):
    outage = recovery.outage(folder, case, tmp_path / "a.xdf")
    assert outage.n_alone > 0 and outage.n_mismatches == 0


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"rate": 200}, {"channels": labelled(["C4", "C3"])}], ids=["rate", "labels"])
def test_a_sender_that_comes_back_changed_is_not_used_until_it_is_as_it_was(name, change):
    """liblsl alone would reconnect to it, since it compares neither the rate nor the labels."""
    settings = {"source_id": "amp", "channels": labelled(["C3", "C4"])}
    senders = {1.0: outlet(name, **settings)}  # by the value that each sends
    newer = outlet(f"another {name}")

    def push(start, stop):
        for value, sender in list(senders.items()):
            sender.push_chunk([[value, value]] * (stop - start))

    ((driver,),) = connect([StreamQuery(name=name)], [], wait=30, network=False, stop=threading.Event())
    with closing(driver), in_background(lambda stop: pace(stop, 100, push)):
        driver.subscribe()
        got = Reading(driver).samples(1)
        senders.clear()
        senders[2.0] = outlet(name, **settings | change)
        assert "other channels or another rate" in got.event("waiting").message
        senders.clear()
        senders[3.0] = outlet(name, **settings)
        newer = outlet(f"yet another {name}")
        got.until(lambda: 3.0 in got[0].samples)
    assert 2.0 not in got[0].samples and got.event("reconnected").breaks and newer

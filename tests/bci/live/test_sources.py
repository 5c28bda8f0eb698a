"""Naming a device: vendors' libraries that are absent, other packages' drivers, the bridge to LSL, and the doctor."""

import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

import bci
from drivers import Channel, Chunk, Driver, StreamInfo
from drivers.files import read_recording
from drivers.lsl.outlet import Outlets
from tests.support.peers import PATIENCE, Reading, Server, actiview_bytes, planted_eeg, planted_triggers, until_closed
from tests.support.senders import connected


@pytest.mark.parametrize(
    ("source", "where"),
    [
        ("gusbamp://usb?api=dll", "g.USBamp C API, which g.tec supplies"),
        ("gusbamp://usb?api=gapi", "C API for Linux, which g.tec supplies"),
        ("biosemi://usb?cap=64", "downloads at biosemi.com"),
        ("eego://usb?rate=500", "ANT Neuro's support supplies it"),
        ("nirscout://127.0.0.1?lag=0", "NIRStar SDK, which NIRx's support supplies"),
    ],
)
def test_a_missing_or_broken_library_says_where_to_get_it(source, where, cli, tmp_path):
    (tmp_path / "broken").write_text("no library")
    for file, cause in (("absent", "was not found"), ("broken", "does not load")):
        result = cli("record", "--source", f"{source}&library={tmp_path / file}", "-o", tmp_path / "a.xdf")
        assert result.code == 2 and cause in result.err and where in result.err
    assert not (tmp_path / "a.xdf").exists()


PLUGIN = """
import time
import numpy as np
from drivers import Channel, Chunk, Driver, StreamInfo

opened = []

class Acme(Driver):
    streams = (StreamInfo(name="acme", kind="eeg", sfreq=100, channels=(Channel(name="C3", type="eeg"),)),)

    def __init__(self, source):
        self.level, self.n_reads = int(source.partition("=")[2]) + len(opened), 0
        opened.append(source)

    def read(self, timeout):
        time.sleep(0.01)
        self.n_reads += 1
        if self.n_reads > 3:
            raise OSError("cable pulled") if len(opened) == 1 else EOFError()
        return [Chunk(0, np.full((1, 1), self.level), np.array([time.perf_counter()]))]
"""


@pytest.mark.slow
def test_another_packages_driver_is_listed_opened_by_name_and_reconnected(tmp_path, monkeypatch, cli):
    (tmp_path / "acme_eeg.py").write_text(PLUGIN)
    (info := tmp_path / "acme_eeg-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-eeg\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[hybrid_bci.drivers]\nacme = acme_eeg:Acme\neego = acme_eeg:Acme\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert [d["name"] for d in bci.devices()["devices"] if d["title"] == "from acme-eeg"] == ["acme"]
    result = bci.record("acme://usb?level=7", tmp_path / "a.xdf", duration=PATIENCE)
    assert [report["event"] for report in result["reports"]] == ["disconnected", "reconnected"]
    signal = read_recording(tmp_path / "a.xdf").streams[0]
    assert signal.samples[:, 0].tolist() == [7, 7, 7, 8, 8, 8] and signal.breaks == (3,)
    refused = cli("record", "--source", "acme:?level=x", "-o", tmp_path / "b.xdf")
    assert refused.code == 2 and "The driver 'acme' (acme_eeg:Acme) failed: ValueError" in refused.err
    del sys.modules["acme_eeg"]


@pytest.mark.slow
def test_a_bridged_device_gives_its_samples_triggers_and_reports_once(name):
    read, stop, status = threading.Event(), threading.Event(), np.full(450, 0xD80000)  # with a low battery
    for at, code in planted_triggers(450):
        status[at : at + 5] |= int(code)

    def serve(client):
        read.wait(PATIENCE)
        client.sendall(actiview_bytes(np.column_stack((planted_eeg(450, range(8)) * 32, status))))
        until_closed(client)

    with Server(serve) as server, ThreadPoolExecutor(1) as pool:
        job = pool.submit(bci.stream, f"biosemi://{server.place}?channels=9&rate=2048", name=name, stop=stop)
        try:
            with connected(f"lsl:{name}") as (signal, aux, markers), closing(aux):
                read.set()
                got, marks = Reading(signal).samples(450), Reading(markers).samples(5)
                got.event("battery")  # it has a connection of its own
        finally:
            stop.set()
    assert np.array_equal(got[0].samples, planted_eeg(450, range(8))) and len(aux.streams) == 1
    assert [code for _, code in planted_triggers(450)] == marks[0].samples[:, 0].tolist()
    np.testing.assert_allclose(got[0].timestamps[20::100], marks[0].timestamps, atol=1e-3)
    assert [stream["name"] for stream in job.result()["streams"]] == [name, f"{name}-aux", f"{name}-markers"]
    assert got.events.count("battery") == 1


def test_a_bridge_sends_a_report_before_the_samples_that_it_voids(name, monkeypatch):
    class Faulty(Driver):
        streams = (StreamInfo(name="amp", kind="eeg", sfreq=100, channels=(Channel(name="C3", type="eeg"),)),)
        has_sent = False

        def read(self, timeout):
            time.sleep(0.05)
            if len(sent) == 2:
                raise EOFError
            if self.has_sent:
                return []
            self.has_sent = True
            self.report("cms", "Out of range.", breaks=True)
            return [Chunk(0, np.ones((1, 1)), np.array([time.perf_counter()]))]

    sent = []
    for method in ("push", "pass_on"):
        monkeypatch.setattr(Outlets, method, lambda self, item: sent.append(type(item).__name__))
    bci.stream(Faulty(), name=name, duration=PATIENCE)
    assert sent == ["Report", "Chunk"]


@pytest.mark.slow
def test_the_doctor_gives_a_fix_for_each_fault_and_fails_only_on_a_library_that_all_need(cli, tmp_path, monkeypatch):
    healthy = cli("doctor", "--json")
    checks = healthy.json["checks"]
    assert healthy.code == 0 and all(check["ok"] != bool(check["fix"]) for check in checks)
    assert {"libraries", "vendor libraries", "ports", "display", "sound"} <= {check["group"] for check in checks}
    (tmp_path / "pyxdf.py").write_text("import os; os._exit(3)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr("bci.api.doctor._PACKAGES", {name: name for name in ("joblib", "pyxdf", "rich")})
    monkeypatch.setattr("bci.api.doctor._OPTIONAL", {})
    broken = cli("doctor")
    assert broken.code == 1 and broken.out.count("FAILED  ") == 1 and "--force-reinstall pyxdf" in broken.out

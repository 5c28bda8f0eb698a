"""The ActiveTwo: its USB library against a stand-in, and ActiView against a loopback server."""

import threading
import time
from contextlib import closing

import mne
import numpy as np
import pytest

from drivers import SourceError
from drivers.devices.biosemi.actiview import Unpacker
from drivers.files import read_recording
from tests.support.peers import (
    Reading,
    Server,
    StandIn,
    actiview_bytes,
    on_samples,
    open_device,
    planted_eeg,
    planted_triggers,
    send_in_pieces,
    until_closed,
)
from tests.support.standins.actiview import HEALTHY, words


@pytest.fixture
def box(tmp_path):
    library = StandIn(tmp_path, "biosemi")
    library.source = f"biosemi://usb?library={library.path}"
    library.set(scans=4)
    yield library
    library.assert_left_clean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mk2", "mode", "rate", "n_cap", "n_others"),
    [
        (1, 4, 2048, 256, 24),
        (1, 5, 4096, 128, 24),
        (1, 6, 8192, 64, 24),
        (1, 7, 16384, 32, 24),
        (1, 8, 2048, 256, 56),
        (0, 0, 2048, 256, 0),
        (0, 3, 16384, 32, 0),
        (0, 4, 2048, 232, 24),
        (0, 7, 16384, 8, 24),
        (0, 8, 2048, 256, 32),
    ],
)
def test_every_speed_mode_gives_microvolts_and_triggers(box, mk2, mode, rate, n_cap, n_others):
    box.set(mk2=mk2, mode=mode)
    with closing(open_device(box.source)) as driver:
        box.set(scans=450)
        got = Reading(driver).samples(450)
    assert got[0].info.sfreq == rate
    assert sum(channel.type == "eeg" for channel in got[0].info.channels) == n_cap
    without_status = np.hstack((got[0].samples, got[1].samples[:, :-1]))
    assert np.array_equal(without_status, planted_eeg(450, range(n_cap + n_others)))
    assert got.triggers == planted_triggers(450)
    assert got.reports == []
    assert box.calls == ["OPEN_DRIVER_ASYNC", "USB_WRITE", "READ_MULTIPLE_SWEEPS", "USB_WRITE", "CLOSE_DRIVER_ASYNC"]


def test_frames_straddle_the_end_of_the_ring(box, monkeypatch):
    monkeypatch.setattr("drivers.devices.biosemi.usb.RING_BYTES", 512 * 8191)
    with closing(open_device(f"{box.source}&cap=64&labels=10-20")) as driver:
        got = Reading(driver)
        for count in range(1500, 9001, 1500):
            box.set(scans=count)
            got.samples(count)
    assert np.array_equal(got[0].samples, planted_eeg(9000, [*range(64), *range(256, 264)]))
    assert [got[0].info.channels[index].name for index in (0, 12, 47, 64)] == ["Fp1", "C3", "Cz", "EX1"]


@pytest.mark.parametrize(
    ("knobs", "event", "breaks"),
    [({"battery_low": 1}, "battery", False), ({"cms_ok": 0}, "cms", True), ({"rail": 33}, "saturated", False)],
)
def test_battery_cms_and_saturation_are_reported(box, knobs, event, breaks):
    with closing(open_device(box.source)) as driver:
        got = Reading(driver).samples(4)
        assert got.reports == []
        box.set(**knobs, scans=100)
        assert got.event(event).breaks == breaks
    if event == "saturated":
        assert got.event(event).details == {"channels": ["B2"]}


def test_no_sample_is_given_from_frames_that_lost_their_sync(box):
    with closing(open_device(box.source)) as driver:
        got = Reading(driver).samples(4)
        box.set(drop_words=5, scans=50)
        with pytest.raises(SourceError, match="lost their sync"):
            got.samples(50)
    assert np.array_equal(got[0].samples, planted_eeg(got.count(), range(264)))


@pytest.mark.parametrize(
    ("knobs", "function", "message"),
    [
        ({"present": 0}, "", "does not open"),
        ({}, "USB_WRITE", "takes no command"),
        ({}, "READ_POINTER", "no longer says"),
        ({"mode": 1}, "", "speed mode 1 is not supported"),
        ({"scans": 0}, "", "sends no data"),
    ],
)
def test_a_failure_while_opening_is_explained_and_releases_the_driver(box, monkeypatch, knobs, function, message):
    monkeypatch.setattr("drivers.devices.biosemi.usb.FIRST_DATA_SECONDS", 0.05)
    box.set(**knobs)
    box.fail(function)
    with pytest.raises(SourceError, match=message):
        open_device(box.source)


def sending(sent, longest=2000):
    def script(client):
        send_in_pieces(client, actiview_bytes(sent), np.random.default_rng(0), longest)
        until_closed(client)

    return script


def received(script, settings, count=450):
    with Server(script) as server, closing(open_device(f"biosemi://{server.place}?rate=512&{settings}")) as driver:
        return Reading(driver).samples(count)


def test_bytes_cut_at_any_place_give_the_same_words():
    sent = np.array([[-(2**23), 2**23 - 1, -1], [0, 1, -256], [65536, -65536, 255]])
    data = actiview_bytes(sent)
    for first in range(len(data) + 1):
        for second in range(first, len(data) + 1):
            unpack = Unpacker(3)
            pieces = (data[:first], data[first:second], data[second:])
            assert np.array_equal(np.vstack([unpack(piece) for piece in pieces]), sent)


@pytest.mark.slow
@pytest.mark.parametrize("longest", [1, 7, 984])
def test_packets_of_any_size_give_the_same_samples_and_markers(longest):
    sent = words(450)
    got = received(sending(sent, longest), "channels=9")
    assert np.array_equal(got[0].samples, sent[:, :8] / 32)
    assert got.triggers == planted_triggers(450)


@pytest.mark.slow
def test_real_samples_come_out_as_mne_reads_them(data, tmp_path):
    path = data / "formats-mne-python/test.bdf"
    raw = mne.io.read_raw_bdf(path, verbose="error")
    content = path.read_bytes()
    record = np.frombuffer(content, np.uint8, offset=256 * 74).reshape(73, 2048, 3)  # the file's only data record

    def script(client):
        send_in_pieces(client, record.transpose(1, 0, 2).tobytes(), np.random.default_rng(0), 3000)

    with Server(script) as server:
        source = f"biosemi://{server.place}?channels=73&rate=2048&labels=10-20"
        server.record(source, tmp_path / "a.xdf")
    eeg, _, markers, *_ = read_recording(tmp_path / "a.xdf").streams
    # A BDF header's rounded range puts MNE's scale 2 ppm below 1/32 µV, and its zero 0.484 µV below.
    np.testing.assert_allclose(
        eeg.samples * (524287 * 32 / 16777215) - 0.484375, raw.get_data("eeg").T * 1e6, atol=1e-6
    )
    assert [channel.name for channel in eeg.info.channels[:64]] == raw.ch_names[:64]
    events = mne.find_events(raw, verbose="error")
    assert on_samples(eeg, markers) == [(sample, str(code)) for sample, _, code in events.tolist()] != []


@pytest.mark.parametrize(
    ("settings", "n_cap", "n_ex", "others"),
    [
        ("channels=65", 64, 0, 1),
        ("channels=41", 32, 8, 1),
        ("channels=80", 64, 8, 8),
        ("channels=64", 64, 0, 0),
        ("channels=72&status=0", 64, 8, 0),
        ("channels=4", 3, 0, 1),
        ("channels=41&cap=8", 8, 0, 33),
    ],
)
def test_the_channel_count_is_split_into_cap_ex_and_others(settings, n_cap, n_ex, others):
    with (
        Server(until_closed) as server,
        closing(open_device(f"biosemi://{server.place}?{settings}&rate=512")) as driver,
    ):
        assert [channel.type for channel in driver.streams[0].channels] == ["eeg"] * n_cap + ["exg"] * n_ex
        assert sum(info.n_channels for info in driver.streams if info.kind == "aux") == others


def test_a_wrong_channel_count_is_noticed_and_gives_no_marker():
    got = received(sending(words(500)), "channels=10")
    assert got.event("status").breaks
    assert got.triggers == []


@pytest.mark.parametrize(("status", "setting"), [(0, ""), (HEALTHY | 0xFFF8, ""), (HEALTHY | 0x0F00, "&mask=0xFF")])
def test_idle_lines_are_masked_and_absent_upper_bits_are_no_fault(status, setting):
    got = received(sending(words(450, status=status)), f"channels=9{setting}")
    assert got.triggers == planted_triggers(450)
    assert got.reports == []


@pytest.mark.slow
def test_a_stall_that_loses_samples_leaves_a_hole_and_loses_no_more():
    sent = words(200)
    heard = threading.Event()

    def script(client):
        client.sendall(actiview_bytes(sent[:100]) + actiview_bytes(sent[100])[:4])
        heard.wait(30)
        time.sleep(0.8)
        client.sendall(actiview_bytes(sent[100:])[4:])
        until_closed(client)

    with Server(script) as server, closing(open_device(f"biosemi://{server.place}?channels=9&rate=512")) as driver:
        got = Reading(driver).samples(100)
        heard.set()
        got.samples(200)
    assert np.array_equal(got[0].samples, sent[:, :8] / 32)
    assert got.event("fell-behind").breaks
    assert np.diff(got[0].timestamps).argmax() == 99


@pytest.mark.slow
def test_after_a_disconnection_within_a_sample_the_next_connection_starts_clean(tmp_path):
    sent = words(400)
    scripts = [
        lambda client: client.sendall(actiview_bytes(sent[:201])[:-5]),
        lambda client: client.sendall(actiview_bytes(sent[200:])),
    ]
    with Server(*scripts) as server:
        source = f"biosemi://{server.place}?channels=9&rate=512"
        result = server.record(source, tmp_path / "a.xdf")
    recording = read_recording(tmp_path / "a.xdf")
    assert np.array_equal(recording.streams[0].samples, sent[:, :8] / 32)
    assert 200 in recording.streams[0].breaks
    assert on_samples(recording.streams[0], recording.streams[2]) == planted_triggers(400)
    assert [report["event"] for report in result["reports"]][:2] == ["disconnected", "reconnected"]
    assert "While recording: 'biosemi' is lost: ActiView closed the connection" in recording.notes[0]

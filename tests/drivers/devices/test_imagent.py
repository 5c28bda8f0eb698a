"""The Imagent: BOXY records, finished and growing, and the DMC server."""

import time
from contextlib import closing

import mne
import numpy as np
import pytest

import bci
from drivers import SourceError
from drivers.channels.montage import Montage
from drivers.devices.imagent.boxy import BoxyParser
from drivers.files import read_recording
from tests.support.builders import boxy_record
from tests.support.peers import Reading, Server, open_device, until_closed
from tests.support.standins import dmc
from tests.support.standins.dmc import Imagent

OPTICAL = np.random.default_rng(0).uniform(1, 400, (60, 2, 4, 3)).round(3)  # cycle, detector, laser, (DC, AC, phase)
CODES = np.repeat([0, 3, 0, 5, 7, 0], 10)
MARKERS = [(10, "3"), (30, "5"), (40, "7")]
layouts = pytest.mark.parametrize("parsed", [True, False], ids=["parsed", "non-parsed"])


def saved(tmp_path, content, name="run.txt"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def test_real_records_agree_with_mne(data):
    paths = sorted(data.glob("formats-mne-testing/BOXY/*/*.txt"))
    assert len(paths) == 3
    for path in paths:
        fnirs, *_, last = read_recording(path).streams
        raw = mne.io.read_raw_boxy(path, verbose="error")
        radians = [np.pi / 180 if channel.unit == "degrees" else 1 for channel in fnirs.info.channels]
        np.testing.assert_allclose(fnirs.samples * radians, raw.get_data().T, rtol=1e-7)
        np.testing.assert_allclose(fnirs.timestamps, raw.times, rtol=1e-6)
        if len(raw.annotations):
            np.testing.assert_allclose(last.timestamps, raw.annotations.onset, atol=1e-5)
            assert list(map(float, last.samples[:, 0])) == list(map(float, raw.annotations.description))
        assert (last.info.kind == "markers") == (len(raw.annotations) > 0)


@layouts
@pytest.mark.parametrize(
    "resave",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\t\n", "\n").rstrip().encode(),
        lambda text: text.replace("\t", ",").encode(),
        lambda text: text.replace("\t", " ").encode(),
        lambda text: ("BOXY.EXE" + text[8:].replace(".", ",")).encode(),
    ],
    ids=["plain", "bom and crlf", "utf-16", "trimmed", "commas", "spaces", "decimal commas"],
)
def test_both_layouts_read_alike_however_they_were_saved(tmp_path, parsed, resave):
    recording = read_recording(saved(tmp_path, resave(boxy_record(OPTICAL, CODES, parsed)), "RUN.001"))
    fnirs, _, markers = recording.streams
    assert np.array_equal(fnirs.samples, OPTICAL.reshape(60, -1))
    assert fnirs.info.sfreq == 12.5
    assert not recording.notes
    assert [channel.name for channel in fnirs.info.channels[11:14]] == ["A-Ph4", "B-DC1", "B-AC1"]
    assert list(zip(markers.timestamps * 12.5, markers.samples[:, 0], strict=True)) == MARKERS


@layouts
@pytest.mark.parametrize("seed", range(3))
def test_the_parser_ignores_how_its_bytes_are_cut(parsed, seed):
    data = boxy_record(OPTICAL, CODES, parsed).replace("\n", "\r\n").encode("utf-16")
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(data), 3000))
    parser = BoxyParser()
    cycles = []
    for piece in np.split(np.frombuffer(data, np.uint8), cuts):
        cycles += parser.feed(piece.tobytes())
    assert np.array_equal(np.array(cycles)[:, :24], OPTICAL.reshape(60, -1))
    assert parser.ended
    assert not parser.n_damaged


@layouts
def test_a_cut_record_keeps_its_whole_cycles_and_never_a_cut_number(tmp_path, parsed):
    text = boxy_record(OPTICAL, CODES, parsed)
    for size in range(len(text) - 700, len(text) - 12, 7):
        recording = read_recording(saved(tmp_path, text[:size]))
        samples = recording.streams[0].samples
        assert len(samples) > 54
        assert np.array_equal(samples, OPTICAL.reshape(60, -1)[: len(samples)])
        assert "cut short" in recording.notes[0]


@layouts
def test_a_damaged_line_is_nan_and_moves_no_later_cycle_or_marker(tmp_path, parsed):
    damaged = boxy_record(OPTICAL, CODES, parsed).replace(f"\t{OPTICAL[14, 0, 0, 1]}\t", "\t#?\t")
    recording = read_recording(saved(tmp_path, damaged))
    fnirs, _, markers = recording.streams
    assert np.isnan(fnirs.samples).any(axis=1).nonzero()[0].tolist() == [14]
    assert "1 lines are damaged" in recording.notes[0]
    assert np.array_equal(fnirs.samples[15:], OPTICAL.reshape(60, -1)[15:])
    assert list(zip(markers.timestamps * 12.5, markers.samples[:, 0], strict=True)) == MARKERS


def test_a_montage_says_which_laser_went_where_and_dc_and_phase_go_along(tmp_path):
    rows = "input;source;detector;wavelength;distance\nb-2;1;7;830;30\nB-DC3;1;7;690;30\n"
    path = saved(tmp_path, boxy_record(OPTICAL, CODES))
    montage = saved(tmp_path, rows, "probe.csv")
    bci.record(f"boxy:{path}", tmp_path / "a.xdf", montage=montage, speed=100)
    fnirs = read_recording(tmp_path / "a.xdf").streams[0]
    assert [(channel.name, channel.type, channel.distance) for channel in fnirs.info.channels[15:21]] == [
        ("S1_D7 830 dc", "dc", 30),
        ("S1_D7 830", "intensity", 30),
        ("S1_D7 830 phase", "phase", 30),
        ("S1_D7 690", "intensity", 30),
        ("S1_D7 690 ac", "ac", 30),
        ("S1_D7 690 phase", "phase", 30),
    ]
    assert np.array_equal(fnirs.samples, OPTICAL.reshape(60, -1))
    assert fnirs.info.channels[17].unit == "degrees"
    assert "Update Rate" in fnirs.info.origin


@pytest.mark.parametrize("inputs", [("C-1", "A-1"), ("A-1", "A-DC1"), ("A-Ph1", "A-2"), ("A-1", ""), ("", "")])
def test_a_montage_that_does_not_name_each_laser_once_is_refused(tmp_path, inputs):
    rows = "input,source,detector,wavelength\n{},1,1,830\n{},1,1,690\n".format(*inputs)
    with pytest.raises(SourceError, match="fit no stream"):
        read_recording(saved(tmp_path, boxy_record(OPTICAL, CODES)), [Montage(saved(tmp_path, rows, "probe.csv"))])


@layouts
def test_a_growing_record_is_followed_to_its_end(tmp_path, parsed):
    data = boxy_record(OPTICAL, CODES, parsed).encode()
    path = saved(tmp_path, data[:1500])
    with closing(open_device(f"boxy:{path}")) as driver, path.open("ab", buffering=0) as file:
        got = Reading(driver)
        for start in range(1500, len(data), 997):
            got.chunks += driver.read(0)
            file.write(data[start : start + 997])
        with pytest.raises(EOFError):
            got.samples(61)
    assert np.array_equal(got[0].samples, OPTICAL.reshape(60, -1))
    assert got.triggers == MARKERS


def test_a_record_that_is_started_afresh_is_not_read_on_from_the_old_place(tmp_path):
    text = boxy_record(OPTICAL, CODES)
    path = saved(tmp_path, text[:5000])
    with closing(open_device(f"boxy:{path}")) as driver, pytest.raises(SourceError, match="started afresh"):
        got = Reading(driver).samples(10)
        path.write_text(text[:1000])
        got.samples(60)


def expected(cycles, n_detectors, mode):
    """The planted DC, AC and phase of these cycles, a row for each."""
    values = []
    for cycle in cycles:
        for detector, frequency, slot in np.ndindex(n_detectors, 64 // mode, mode):
            dc, real, imag = dmc.values(cycle, detector, slot, frequency)
            values.append((dc, np.abs(real + 1j * imag), np.angle(real + 1j * imag, deg=True)))
    return np.reshape(values, (len(cycles), -1))


def from_server(imagent, count, settings=""):
    with (
        Server(imagent) as server,
        closing(open_device(f"imagent://{server.place}?rate=40&detectors=2{settings}")) as driver,
    ):
        return Reading(driver).samples(count)


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "longest"), [(8, 61), (16, 20_000), (32, 500_000)])
def test_dmc_blocks_split_anywhere_give_dc_amplitude_and_phase(mode, longest):
    def digital(cycle):
        return 0x509 if cycle in (3, 4) else 0x500  # the upper lines are outside the default mask

    blocks = [dmc.block(number, 2, mode, first_cycle=2 * number, digital=digital) for number in range(3)]
    imagent = Imagent(b"".join(blocks), longest)
    got = from_server(imagent, 6, f"&mode={mode}")
    np.testing.assert_allclose(got[0].samples, expected(range(6), 2, mode), rtol=1e-12)
    assert got.triggers == [(3, "9")]
    assert "experimental" in got.events
    assert "RF Index: 14" in got[0].info.origin
    assert imagent.commands[1:] == [f"SET_SWITCH_MODE_{mode}", "NUM_CYCLES_PER_DATA_BLOCK 4", "START", "STOP"]


def test_dmc_reports_lost_cycles_and_keeps_clipped_or_invalid_amplitudes_from_the_decoder():
    blocks = [
        dmc.block(0, 1),
        dmc.block(1, 1, first_cycle=4, overflow=[(1, 2)], missed=3),
        dmc.block(2, 1, first_cycle=5, valid=0),
    ]
    got = from_server(Imagent(b"".join(blocks)), 3, "&lasers=16")
    assert got.event("lost-samples").details == got.event("missed").details == {"count": 3}
    assert got.event("saturated").details == {"channels": ["B-3", "B-11"]}
    assert "invalid" in got.events
    names = np.array([channel.name for channel in got[0].info.channels])
    unknown = np.isnan(got[0].samples)
    assert [names[row].tolist() for row in unknown] == [[], ["B-AC3", "B-AC11"], names[1::3].tolist()]


def test_a_dmc_block_that_lost_bytes_is_passed_over_and_the_next_is_found():
    first, second, third = (dmc.block(n, 1, first_cycle=n) for n in range(3))
    got = from_server(Imagent(first + second[:9000] + second[9100:] + b"400 what\r\n" + third), 2)
    np.testing.assert_allclose(got[0].samples, expected([0, 2], 2, 8), rtol=1e-12)
    assert {"damaged", "lost-samples"} <= set(got.events)


@pytest.mark.slow
def test_a_dmc_server_that_stalls_within_a_block_and_hangs_up_is_connected_again(tmp_path):
    blocks = [dmc.block(n, 1, first_cycle=n) for n in range(3)]

    def stalling(client):
        Imagent(blocks[0] + blocks[1][:5000], hang_up=True)(client)
        time.sleep(0.6)

    with Server(stalling, Imagent(blocks[2], hang_up=True)) as server:
        source = f"imagent://{server.place}?rate=40&detectors=2"
        server.record(source, tmp_path / "a.xdf")
    fnirs = read_recording(tmp_path / "a.xdf").streams[0]
    np.testing.assert_allclose(fnirs.samples, expected([0, 2], 2, 8), rtol=1e-12)
    assert 1 in fnirs.breaks


def test_a_server_that_is_no_imagent_or_has_another_layout_is_refused(monkeypatch):
    with pytest.raises(SourceError, match="not the layout that is known"):
        from_server(Imagent(b"100 Data Starts:\t99999999999 bytes, block #1\r\n" * 9), 1)
    monkeypatch.setattr("drivers.devices.imagent.dmc.GREETING_SECONDS", 0.05)
    with pytest.raises(SourceError, match="does not greet"):
        from_server(until_closed, 1)

import json
from dataclasses import replace

import numpy as np
import pytest

import bci
from drivers import Channel, SourceError
from drivers.channels.montage import Montage
from drivers.files import read_recording
from tests.support.builders import eeg_stream, write_xdf

TABLE = "source,detector,wavelength,distance\nSé,D1,760,30.5\nSé,D1,850,30.5\n"
ROWS = [{"source": "Sé", "detector": 1, "wavelength": nm, "distance": 30.5} for nm in (760, 850)]


def read_channels(path):
    return Montage(path).channels


@pytest.fixture
def saved(tmp_path):
    def save(content, name="montage.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "utf-32")),
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace("30.5", '"30,5"').replace("760", "760 nm"),
        "My cap\n\n# checked\n" + TABLE.replace("wavelength,distance", " Wavelength (nm) , DISTANCE_mm") + ",,,\n",
        "index,detector,source,distance,wavelength\n2,1,Sé,30.5,850\n1,d1,Sé,30.5,760\n",
        json.dumps(ROWS),
        f"```csv\n{TABLE}```\n".replace("760", "\uff17\uff16\uff10"),
        json.dumps({"Channels": ROWS}).encode("utf-16"),
    ],
)
def test_ordinary_variants_read_like_the_clean_file(saved, content):
    channels = read_channels(saved(content))
    assert [(c.name, c.type, c.distance) for c in channels] == [(f"Sé_D1 {nm}", "intensity", 30.5) for nm in (760, 850)]


@pytest.mark.parametrize("content", ["C3\nC4\n", "Name\nC3\nC4", '["C3", "C4"]', "label;type\nC3;EEG\nC4;\n"])
def test_names_alone_will_do_for_eeg(saved, content):
    assert [(c.name, c.type) for c in read_channels(saved(content))] == [("C3", "eeg"), ("C4", "eeg")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x89PNG\x00\x00\x81", "not a text file"),
        ("x" * (2 << 20), "over 1 MB"),
        ("a,b\n1,2\n", "no header row"),
        (TABLE.replace("30.5", "30,5"), "line 2 has more cells"),
        (TABLE.replace("30.5", "3"), "line 2: the distance '3' is not between 4 and 100 mm"),
        (TABLE.replace("850", "blue"), "line 3: the wavelength 'blue' is not a number"),
        (TABLE.replace("850", "760"), "listed twice"),
        (TABLE.replace(",D1,850", ",,850"), "line 3: the detector is missing"),
        ("name,unit\nC3,furlong\n", "unit 'furlong'"),
        ("name,type\nC3,egg\n", "type 'egg'"),
        ("name,index\nC3,1\nC4,3\n", "index column"),
        ('{"channels": 3}', "no list of channels"),
        ("[" * 100_000, "Montage"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_faulty_montage_names_its_fault(saved, content, message):
    with pytest.raises(SourceError, match=message):
        read_channels(saved(content))


@pytest.mark.parametrize("seed", range(5))
def test_a_mangled_montage_is_read_or_clearly_refused(saved, seed):
    rng = np.random.default_rng(seed)
    outcomes = set()
    for text in (TABLE, json.dumps({"ChMontage": ROWS})) * 100:
        content = bytearray(text.encode())
        for position in rng.integers(0, len(content), 2):
            content[position] = rng.choice(list(b'\0\n",;[]{}-.e19 \xff'))
        try:
            outcomes.add(len(read_channels(saved(bytes(content)))) > 0)
        except SourceError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_a_guessed_code_page_is_mentioned(saved):
    assert Montage(saved(TABLE)).notes == []
    assert "Windows-1252" in Montage(saved(TABLE.encode("cp1252"))).notes[0]


def test_a_unit_is_overridden_once_however_often_the_montage_is_applied(saved, tmp_path):
    montage = [Montage(saved("name,unit\nE1,V\n"))]
    first = read_recording(write_xdf(tmp_path / "a.xdf", [eeg_stream(np.ones((9, 2)))]), montage)
    second = read_recording(write_xdf(tmp_path / "b.xdf", first.streams), montage)
    assert first.streams[0].samples[0].tolist() == second.streams[0].samples[0].tolist() == [1, 1e6]


def test_rows_go_by_name_where_they_can_and_never_move_a_name(saved):
    info = eeg_stream(np.ones((9, 3)), names=["C3", "C4", "X"]).info

    def described(text):
        result = Montage(saved(text)).describe(info)
        return result and [(c.name, c.type) for c in result.channels]

    assert described("name,type\nX,emg\nC3,eeg\n") == [("C3", "eeg"), ("C4", "eeg"), ("X", "emg")]
    assert described("C3\nC4\nCz\n") == [("C3", "eeg"), ("C4", "eeg"), ("Cz", "eeg")]
    assert described("C4\nC3\nCz\n") is None
    assert described("F3\nF4\n") is None


def test_a_stream_without_metadata_decodes_as_with_it_once_it_has_a_montage(hybrid, saved, tmp_path):
    _, fnirs, cues = hybrid.streams
    bare = replace(fnirs, samples=np.hstack((fnirs.samples, fnirs.samples[:, :2] * 0)))
    bare.info = replace(fnirs.info, channels=tuple(Channel(name=f"Ch{n + 1}") for n in range(42)))
    file = write_xdf(tmp_path / "bare.xdf", [bare, cues])
    rows = "".join(f"{c.source},{c.detector},{c.wavelength},{c.distance}\n" for c in fnirs.info.channels)
    with pytest.raises(bci.InputError, match="montage"):
        bci.replay(file, hybrid.path, modality="fnirs")
    result = bci.replay(file, hybrid.path, modality="fnirs", montage=saved(TABLE.splitlines(True)[0] + rows))
    assert result == bci.replay(hybrid.test, hybrid.path, modality="fnirs")
    with pytest.raises(bci.InputError, match="2 eeg channels, which fit no stream"):
        bci.info(file, montage=saved("C3\nC4\n"))

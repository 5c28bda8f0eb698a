"""Other programs' XDF files: the same samples and times as pyxdf gives, in far less memory."""

import gzip
import io
from functools import partial

import numpy as np
import pytest
import pyxdf

import bci
from drivers import SourceError
from drivers.files import read_recording
from tests.support import foreign_xdf as xdf
from tests.support.allocations import peak_bytes

LABELS = [f"E{number}" for number in range(64)]
PERIOD = 20 * np.random.default_rng(0).standard_normal((1000, 64), np.float32)


@pytest.fixture
def quick_fit(monkeypatch):
    """Fewer rounds for pyxdf's fit of clock offsets, which would take most of the time."""
    monkeypatch.setattr(pyxdf.pyxdf, "_robust_fit", partial(pyxdf.pyxdf._robust_fit, iters=5))


def assert_as_pyxdf(recording, content, rng):
    theirs, _ = pyxdf.load_xdf(io.BytesIO(content), dejitter_timestamps=False)
    for ours, expected in zip(recording.streams, theirs, strict=True):
        assert np.array_equal(ours.timestamps, expected["time_stamps"])
        values = np.array(expected["time_series"]).tolist()
        assert ours.samples[:].tolist() == values
        for start, stop in np.sort(rng.integers(len(values) + 1, size=(4, 2))).tolist():
            assert ours.samples[start:stop].tolist() == values[start:stop]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:(divide by zero|invalid value):RuntimeWarning:pyxdf")  # its rate of equal times
@pytest.mark.parametrize("lazy", [False, True])
def test_any_layout_reads_as_in_pyxdf_also_if_it_is_cut_off(tmp_path, monkeypatch, quick_fit, lazy):
    monkeypatch.setattr("drivers.xdf.foreign_index.PIECE_BYTES", 6000)
    monkeypatch.setattr("drivers.xdf.foreign_index._SKIP_BYTES", 300)
    monkeypatch.setattr("drivers.core.lazy_rows._BLOCK_VALUES", 100)
    path = tmp_path / "a.xdf"
    for seed in range(40):
        rng = np.random.default_rng([seed, lazy])
        chunks = xdf.random_chunks(rng)
        part = b""
        if len(chunks) > 6 and seed % 2:
            n_whole = rng.integers(5, len(chunks))
            part = chunks[n_whole][: rng.integers(1, len(chunks[n_whole]))]
            chunks = chunks[:n_whole]
        path.write_bytes(b"".join(chunks) + part)
        recording = read_recording(path, lazy=lazy)
        assert_as_pyxdf(recording, b"".join(chunks), rng)
        assert any("cut short" in note for note in recording.notes) == bool(part)


@pytest.mark.parametrize("form", ["int16", "string"])
@pytest.mark.parametrize("has_timestamp", [False, True])
def test_a_chunk_whose_samples_do_not_fill_it_leaves_a_gap_and_no_invented_sample(tmp_path, form, has_timestamp):
    def chunk(first, timestamps):
        values = np.arange(first, first + 20)[:, None].repeat(4, axis=1)
        return xdf.samples(1, values.astype(str) if form == "string" else values, timestamps, form)

    damaged = bytearray(chunk(20, np.full(20, 5.2 if has_timestamp else np.nan)))
    first_sample = (2 if damaged[0] == 1 else 5) + 8  # after the length, the tag, the id and the count
    damaged[first_sample] = 0 if has_timestamp else 8
    start = xdf.START + xdf.header(1, "Other", "abcd", 100, form) + chunk(0, [5.0] + [np.nan] * 19)
    (tmp_path / "a.xdf").write_bytes(start + damaged + chunk(40, np.full(20, np.nan)))
    recording = read_recording(tmp_path / "a.xdf")
    kept = np.r_[:20, 40:60]
    assert recording.streams[0].samples[:, 0].astype(int).tolist() == kept.tolist()
    np.testing.assert_allclose(recording.streams[0].timestamps, 5 + kept / 100)
    assert recording.notes == ["1 damaged chunks were left out."]


@pytest.mark.slow
def test_random_damage_gives_whole_streams_or_a_clear_error(tmp_path, quick_fit):
    path = tmp_path / "a.xdf"
    n_with_notes = 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        content = np.frombuffer(b"".join(xdf.random_chunks(rng)), np.uint8).copy()
        content[rng.integers(len(content) // 2, len(content), 20)] = rng.choice([0, 1, 8, 255], 20)
        path.write_bytes(content.tobytes())
        try:
            with np.errstate(all="ignore"):
                recording = read_recording(path)
        except SourceError as error:
            assert error.__cause__ is None  # ours, and no other error in disguise
            continue
        for stream in recording.streams:
            assert stream.samples.shape == (len(stream.timestamps), stream.info.n_channels)
        n_with_notes += bool(recording.notes)
    assert n_with_notes > 10


def test_a_sampled_trigger_line_gives_its_changes_across_blocks(tmp_path):
    levels = (np.arange(7000) // 1500 % 3)[:, None]
    chunks = [xdf.header(1, "Markers", ["line"], 100, "int8"), xdf.samples(1, levels, np.arange(7000) / 100, "int8")]
    (tmp_path / "a.xdf").write_bytes(xdf.START + b"".join(chunks))
    markers = read_recording(tmp_path / "a.xdf").streams[0]
    assert markers.samples[:, 0].tolist() == ["1", "2", "1"] and markers.timestamps.tolist() == [15, 30, 60]


def test_a_repeated_header_is_noted_and_a_rate_has_to_be_a_number(tmp_path):
    stream = xdf.header(1, "Other", "a", 10, "int8") + xdf.samples(1, [[1], [2]], [1, 2], "int8")
    (tmp_path / "a.xdf").write_bytes(xdf.START + stream + stream)
    assert "2 samples before that were left out" in read_recording(tmp_path / "a.xdf").notes[0]
    (tmp_path / "b.xdf").write_bytes(xdf.START + stream.replace(b">10<", b">1O<"))
    with pytest.raises(SourceError, match="rate '1O', which is no number"):
        read_recording(tmp_path / "b.xdf")


def test_a_file_that_shrinks_while_it_is_open_gives_an_error(tmp_path):
    path = xdf.write_eeg(tmp_path / "a.xdf", PERIOD, 5, 500, LABELS)
    samples = read_recording(path, checked=False, lazy=True).streams[0].samples
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(SourceError, match="changed or went"):
        samples[:]


@pytest.mark.slow
@pytest.mark.parametrize(("layout", "unit"), [("small chunks", "microvolts"), ("one chunk", "volts")])
def test_the_samples_are_held_once_if_loaded_and_else_not_at_all(tmp_path, quick_fit, layout, unit):
    path = tmp_path / "a.xdf"
    if layout == "small chunks":
        xdf.write_eeg(path, PERIOD, 100, 500, LABELS)
    else:
        chunk = xdf.samples(1, np.tile(PERIOD, (100, 1)), np.arange(100_000) / 500, "float32")
        path.write_bytes(xdf.START + xdf.header(1, "EEG", LABELS, 500, "float32", unit) + chunk)
    n_bytes = read_recording(path).streams[0].samples.nbytes
    assert peak_bytes(read_recording, path) < 1.25 * n_bytes
    assert peak_bytes(bci.info, path) < 0.25 * n_bytes


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The folder in which files are unpacked."""
    folder = tmp_path / "temporary"
    folder.mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    return folder


@pytest.mark.parametrize("name", ["a.xdfz", "a.XDF.gz"])
def test_a_packed_file_is_unpacked_for_as_long_as_it_is_used(tmp_path, temporary, name):
    content = xdf.write_eeg(tmp_path / "plain.xdf", PERIOD, 1, 500, LABELS).read_bytes()
    (tmp_path / name).write_bytes(gzip.compress(content, 1))
    recording = read_recording(tmp_path / name, lazy=True)
    assert_as_pyxdf(recording, content, np.random.default_rng(0))
    assert recording.path == tmp_path / name and len(list(temporary.iterdir())) == 1
    del recording
    assert not list(temporary.iterdir())


def test_a_packed_file_that_is_cut_damaged_or_too_large(tmp_path, temporary, monkeypatch):
    packed = gzip.compress(xdf.write_eeg(tmp_path / "plain.xdf", PERIOD, 1, 500, LABELS).read_bytes(), 1)
    path = tmp_path / "a.xdfz"
    path.write_bytes(packed[: len(packed) // 2])
    recording = read_recording(path)
    samples = recording.streams[0].samples
    assert len(samples) > 400 and np.array_equal(samples, PERIOD[: len(samples)])
    assert "packed file is cut short" in recording.notes[-1]
    path.write_bytes(packed[:9000] + bytes(4) + packed[9004:])
    with pytest.raises(SourceError, match="is damaged"):
        read_recording(path)
    path.write_bytes(packed)
    monkeypatch.setattr("drivers.xdf.packed.MAX_BYTES", 1000)
    with pytest.raises(SourceError, match="unpacks to over the limit"):
        read_recording(path)
    assert not list(temporary.iterdir())

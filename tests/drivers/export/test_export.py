"""Exports, read back by MNE, MNE-BIDS, edfio, h5py and the SNIRF validator."""

import contextlib
import csv
import gc
import json
import warnings
from dataclasses import replace

import edfio
import h5py
import mne
import mne_bids
import numpy as np
import pytest
from mne.preprocessing.nirs import beer_lambert_law, optical_density, source_detector_distances
from scipy.io import savemat

import bci
from bci.recordings.timeline import on_one_timeline
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo, optical_name
from drivers.files import read_recording
from tests.support.builders import boxy_record, eeg_stream, marker_stream, rows, write_xdf

pytestmark = [
    pytest.mark.filterwarnings("ignore::ResourceWarning"),  # the validator leaves temporary files open
    pytest.mark.filterwarnings("ignore:Extraction of measurement date"),
    pytest.mark.filterwarnings("ignore:This filename .* does not conform"),
]
PAIRS = {("S1", "D1"): 30.0, ("S1", "D2"): 35.0, ("S3", "D1"): 28.0, ("S3", "D2"): 31.0, ("S3", "D9"): 8.0}
TEXTS = ["a,b", "a\tb", "a\nb", '"q', "=cmd", "<script>", "../up", "🧠ü", "a\x14b", "a\x00b", "x@@C3", "n/a", "", "-1"]
TEXTS += ["{COLON}:", "badminton", "EDF Annotations"]


def eeg(seconds=20.0, sfreq=100.0, names=("Fc3.", "C3", "EEG C4-REF")):
    samples = 20 * np.random.default_rng(0).standard_normal((round(seconds * sfreq), len(names)))
    return eeg_stream(samples, sfreq, list(names))


def fnirs(kinds=(("intensity", 760), ("intensity", 850)), pairs=PAIRS, start=0.0):
    channels = tuple(
        Channel(name=optical_name(s, d, kind, nm), type=kind, source=s, detector=d, wavelength=nm, distance=distance)
        for (s, d), distance in pairs.items()
        for kind, nm in kinds
    )
    info = StreamInfo(name="nirs", kind="fnirs", sfreq=10.0, channels=channels, dtype="float64")
    return Stream(info, np.random.default_rng(1).uniform(1, 2, (200, len(channels))), start + np.arange(200) / 10)


def aux(name, sfreq, n_samples):
    info = StreamInfo(name=name, kind="aux", sfreq=sfreq, channels=(Channel(name=name, unit="g"),), dtype="float64")
    return Stream(info, np.sin(np.arange(n_samples))[:, None], np.arange(n_samples) / sfreq)


def read(path):
    if "sub-" in str(path):
        return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path), verbose="error")
    return mne.io.read_raw(path, verbose="error")


def exported(source, to, **options):
    result = bci.export(source, source.with_name(f"out-{to}"), to=to, **options)
    return read(result["files"][0]), " ".join(result["notes"]), result["files"][0]


def marks(raw, label):
    return [(a["onset"], a["duration"]) for a in raw.annotations if a["description"] == label]


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("error"):
        yield


@pytest.fixture(scope="module")
def is_valid(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("snirf")):  # it may start a log where it is imported
        import snirf
    yield lambda path: snirf.validateSnirf(str(path)).is_valid()
    with warnings.catch_warnings(action="ignore", category=ResourceWarning):
        gc.collect()


@pytest.fixture
def both(tmp_path):
    cues = [marker_stream(["left", "right"], [3.0 + late, 9.25 + late], name) for name, late in (("a", 0), ("b", 0.01))]
    return write_xdf(tmp_path / "both.xdf", [eeg(), fnirs(start=1.0), aux("belt", 25.0, 500), *cues])


@pytest.mark.parametrize(("to", "error"), [("fif", 1e-9), ("edf", 0.002), ("bids", 1e-5)])
def test_eeg_and_its_events_come_back(both, to, error):
    before = both.read_bytes()
    raw, notes, _ = exported(both, to)
    assert raw.ch_names == ["Fc3.", "C3", "EEG C4-REF"] and raw.info["sfreq"] == 100
    np.testing.assert_allclose(raw.get_data().T * 1e6, eeg().samples, atol=error, rtol=0)
    assert list(raw.annotations.description) == ["left", "right"]
    np.testing.assert_allclose(raw.annotations.onset, [3, 9.25])
    assert ("'nirs' is left out" in notes and "'belt' is left out" in notes) == (to != "bids")
    assert both.read_bytes() == before


def test_raw_has_types_positions_and_distances(both, caplog):
    raw = bci.to_raw(both)
    x = [channel["loc"][0] for channel in raw.info["chs"]]
    assert raw.get_channel_types() == ["eeg"] * 3 and x[1] < -0.05 < 0.05 < x[2] and x[0] < 0
    assert "'nirs' is left out" in raw.info["description"] and "'nirs' is left out" in caplog.text
    raw = bci.to_raw(both, "fnirs")
    np.testing.assert_array_equal(raw.get_data().T, fnirs().samples)
    np.testing.assert_allclose(source_detector_distances(raw.info)[::2] * 1000, list(PAIRS.values()))
    assert np.isfinite(beer_lambert_law(optical_density(raw)).get_data("hbo")).all()
    assert bci.to_raw(both, streams="belt").get_channel_types() == ["misc"]


def test_numbered_banks_are_not_placed_on_the_template(tmp_path):
    raw = bci.to_raw(write_xdf(tmp_path / "a.xdf", [eeg(names=("A1", "A32", "C3"))]))
    assert raw.get_montage() is None


def test_snirf_is_valid_and_keeps_aux_at_its_own_rate(both, is_valid):
    raw, notes, path = exported(both, "snirf")
    assert is_valid(path) and "constructed" in notes and raw.ch_names[-1] == "S3_D9 850"
    np.testing.assert_array_equal(raw.get_data().T, fnirs().samples)
    np.testing.assert_allclose(source_detector_distances(raw.info)[::2] * 1000, list(PAIRS.values()), atol=1e-3)
    np.testing.assert_allclose(raw.annotations.onset, [2, 8.25])
    with h5py.File(path) as file:
        times = file["nirs/aux1/time"][()]
        values = file["nirs/aux1/dataTimeSeries"][:, 0]
    np.testing.assert_allclose(values, np.sin((times + 1) * 25), atol=1e-9)
    assert [(s["name"], s["sfreq"]) for s in bci.info(path)["streams"]][1] == ("aux", 25)


@pytest.mark.parametrize(
    ("kinds", "types", "factor"),
    [((("od", 760), ("od", 850)), ["fnirs_od"] * 2, 1), ((("hbo", None), ("hbr", None)), ["hbo", "hbr"], 1e-6)],
)
def test_density_and_haemoglobin_keep_their_units(tmp_path, is_valid, kinds, types, factor):
    stream = fnirs(kinds, {("S1", "D1"): 30.0})
    source = write_xdf(tmp_path / "a.xdf", [stream])
    raw, _, path = exported(source, "snirf")
    assert is_valid(path)
    for one in (raw, exported(source, "fif")[0]):
        assert one.get_channel_types() == types
        np.testing.assert_allclose(one.get_data().T, stream.samples * factor, rtol=1e-6)


def test_frequency_domain_channels(tmp_path, is_valid):
    values = np.random.default_rng(0).uniform(10, 90, (30, 1, 2, 3)).round(2)
    source = tmp_path / "a.txt"
    source.write_text(boxy_record(values, [0] * 10 + [4] * 20))
    montage = tmp_path / "m.csv"
    montage.write_text("input,source,detector,wavelength,distance\nA-1,1,1,690,30\nA-2,1,1,830,30")
    with pytest.raises(bci.InputError, match="montage='FILE'"):
        exported(source, "snirf")
    with pytest.warns(RuntimeWarning, match="multiple recordings"), mne.use_log_level("warning"):
        path = bci.export(source, tmp_path / "a.snirf", montage=montage, modulation=110)["output"]
        mne.io.read_raw_snirf(path)
    assert is_valid(path)
    with h5py.File(path) as file:
        block = file["nirs/data2"]
        types = np.array([block[f"measurementList{n}/dataType"][()] for n in range(1, 7)])
        for measure, code in enumerate((1, 101, 102)):
            np.testing.assert_array_equal(block["dataTimeSeries"][()][:, types == code], values[:, 0, :, measure])
        assert file["nirs/probe/frequencies"][0] == 110e6
    raw, _, path = exported(source, "fif", montage=montage)
    np.testing.assert_allclose(raw.get_data("fnirs_fd_phase").T, np.radians(values[:, 0, :, 2]))
    assert "hbo" in beer_lambert_law(optical_density(raw))
    assert bci.info(path)["markers"] == {"4": 1}  # although both the line and an annotation have it


def test_measured_optodes_are_kept_and_no_distance_is_invented(tmp_path):
    sources = [[1.0, 2, 3]]
    detectors = [[4.0, 2, 3], [1, 4, 5]]
    probe = {"SrcPos": sources, "DetPos": detectors, "Lambda": [690, 830], "SpatialUnit": "cm"}
    probe["MeasList"] = [[1, d, 1, w] for w in (1, 2) for d in (1, 2)]
    savemat(tmp_path / "a.nirs", {"d": fnirs().samples[:, :4], "t": fnirs().timestamps, "SD": probe}, appendmat=False)
    _, notes, path = exported(tmp_path / "a.nirs", "snirf")
    with h5py.File(bci.export(path, tmp_path / "again.snirf")["output"]) as file:
        np.testing.assert_allclose(file["nirs/probe/detectorPos3D"], 10 * np.array(detectors))
    assert "constructed" not in notes
    source = write_xdf(tmp_path / "b.xdf", [fnirs(pairs={("Tx", "Rx"): None})])
    result = bci.export(source, tmp_path / "b.snirf")
    assert "no distance for Tx_Rx" in " ".join(result["notes"])
    for raw in (read(result["output"]), bci.to_raw(source)):
        assert np.isnan(source_detector_distances(raw.info)).all()


def faulty(fault):
    """EEG whose first channel counts its samples, and cues at known samples."""
    stream = eeg(60)
    cued = np.array([500, 2500, 4000, 5500])
    stream.samples[:, 0] = np.arange(6000)
    stream.timestamps = 1000 + stream.timestamps * {"slow": 1.013, "drift": 1.0005}.get(fault, 1)
    if fault == "reset":
        stream.timestamps[3000:] -= 500
    times = stream.timestamps[cued]
    if "jitter" in fault:
        stream.timestamps = np.repeat(stream.timestamps[9::10] + np.random.default_rng(0).exponential(0.004, 600), 10)
    if "loss" in fault:
        stream = rows(stream, np.r_[:1000, 1030:3000, 3200:6000])
    return [stream, marker_stream("cccc", times)]


@pytest.mark.parametrize("fault", ["slow", "drift", "reset", "jitter", "loss", "jitter loss"])
def test_events_stay_on_their_samples(tmp_path, fault):
    source = write_xdf(tmp_path / "a.xdf", faulty(fault))
    signal, cues = on_one_timeline(read_recording(source).streams[:2], [])
    expected = np.interp(cues.timestamps, signal.timestamps, signal.samples[:, 0])
    raw, _, path = exported(source, "edf")
    counts = raw.get_data()[0] * 1e6
    np.testing.assert_allclose(np.interp(marks(raw, "c"), raw.times, counts)[:, 0], expected, atol=0.06)
    np.testing.assert_allclose(counts[:6000], np.arange(6000), atol=1.1 if fault == "jitter loss" else 0.06)
    assert raw.info["sfreq"] == pytest.approx(100 / 1.013 if fault == "slow" else 100)
    assert len(marks(raw, "BAD_discontinuity")) == (fault == "reset")
    dropouts = [(10, 0.3), (30, 2)] if "loss" in fault else []
    np.testing.assert_allclose(marks(raw, "BAD_dropout"), dropouts, atol=0.011)
    back = read_recording(path).streams
    assert len(back[0].timestamps) == len(signal.timestamps) and list(back[1].samples[:, 0]) == list("cccc")
    assert back[0].breaks == ((3000,) if fault == "reset" else ())


def test_bids_has_both_signals_on_one_time_base(tmp_path, is_valid):
    nirs = fnirs(start=1.0)
    nirs.timestamps = 1 + (nirs.timestamps - 1) * 1.01
    streams = [rows(eeg(), np.r_[:500, 700:2000]), nirs, marker_stream(["go", "late"], [nirs.timestamps[150], 99])]
    result = bci.export(write_xdf(tmp_path / "a.xdf", streams), tmp_path / "set", to="bids")
    first, second = map(read, result["files"])
    assert is_valid(result["files"][1]) and "left out: late" in " ".join(result["notes"])
    assert marks(first, "go")[0][0] == pytest.approx(16.15) == pytest.approx(marks(second, "go")[0][0], abs=0.05)
    row = second.time_as_index(marks(second, "go")[0][0], use_rounding=True)[0]
    np.testing.assert_array_equal(second.get_data()[:, row], nirs.samples[150])
    assert len(marks(second, "BAD_padding")) == 1
    for path, n_samples in zip(result["files"], (1800, 200), strict=True):
        described = bci.info(path)
        assert described["markers"] == {"go": 1} and described["streams"][0]["n_samples"] == n_samples


def test_edf_copes_with_offsets_nan_and_odd_lengths(tmp_path):
    names = ["offset", "wide", "flat", "holed", "void", "huge", "a rather long name 1", "a rather long name 2", "Öl"]
    stream = eeg(3.3, 250.3, names)
    stream.samples[:, 0] -= 250_000
    stream.samples[:, 1] *= 1000
    stream.samples[:, 2] = 7.5
    stream.samples[100:110, 3] = np.inf
    stream.samples[:, 4] = np.nan
    stream.samples[:, 5] *= 1e7
    raw, notes, path = exported(write_xdf(tmp_path / "a.xdf", [stream]), "edf")
    assert raw.info["sfreq"] == pytest.approx(250.3, rel=1e-8) and len(set(edfio.read_edf(path).labels)) == 9
    errors = np.abs(raw.get_data()[:, :826].T * 1e6 - stream.samples).max(axis=0)
    assert (errors[[0, 2, 6, 7, 8]] < 0.002).all() and errors[1] < 1.5 and errors[5] < 2e4
    assert "round huge, wide to" in notes and "are 0: void" in notes and "huge in mV" in notes
    np.testing.assert_allclose(marks(raw, "BAD_nonfinite"), [(100 / 250.3, 10 / 250.3)], atol=1e-5)
    assert marks(raw, "BAD_padding")[0][0] == pytest.approx(826 / 250.3)


@pytest.mark.parametrize("to", ["edf", "fif", "snirf", "bids"])
def test_durations_are_kept(tmp_path, to):
    raw = bci.to_raw(write_xdf(tmp_path / "a.xdf", [fnirs()]))
    raw.set_annotations(mne.Annotations([2, 5], [1.5, 0], ["tap", "tick"])).save(tmp_path / "a_raw.fif")
    back, _, path = exported(tmp_path / "a_raw.fif", to)
    assert marks(back, "tap") == [(2, 1.5)] and marks(back, "tick") == [(5, 0)]
    assert read_recording(path).spans == [("tap", 2, 1.5)]


@pytest.mark.parametrize("to", ["edf", "fif", "snirf", "bids"])
def test_users_text_stays_text(tmp_path, is_valid, to):
    names = [text for text in TEXTS if text]
    streams = [eeg(names=[*names, "C3"]), fnirs(), marker_stream(TEXTS, 1 + np.arange(len(TEXTS)))]
    raw, notes, path = exported(write_xdf(tmp_path / "a.xdf", streams), to)
    labels = list(raw.annotations.description)
    np.testing.assert_allclose(raw.annotations.onset, 1 + np.arange(len(TEXTS)))
    assert len(set(labels)) == len(TEXTS) and len(raw.ch_names) == (10 if to == "snirf" else len(names) + 1)
    for old, new in zip(TEXTS, labels, strict=True):
        assert new == (old or "(empty)") or ("\\" in new and "rewritten" in notes)
    assert {"a,b", "<script>", "../up", "-1", "badminton"} <= set(labels) and "flaws: badminton" in notes
    assert ("🧠ü" in labels) == (to in ("edf", "bids")) and ("=cmd" in labels) == (to != "bids")
    assert set(bci.info(path)["markers"]) == set(labels)
    assert len(list(tmp_path.iterdir())) == 2 and (to != "snirf" or is_valid(path))


def test_a_dataset_grows_and_no_run_is_overwritten(both, tmp_path, cli):
    root = tmp_path / "set"
    named = both.rename(tmp_path / "sub-P7_ses-2_task-grip_run-1_eeg.xdf")
    first = cli("export", named, "--to", "bids", "-o", root, "--json").json["files"][0]
    assert first.endswith("sub-P7_ses-2_task-grip_run-1_eeg.vhdr")
    (root / "participants.tsv").write_text("participant_id\tage\nsub-P7\t31")
    before = {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}
    other = write_xdf(tmp_path / "other.xdf", [eeg(), fnirs(pairs={("S1", "D1"): 30.0})])
    labels = ["--subject", "P7", "--session", "2", "--task", "grip"]
    assert "already" in cli("export", named, "-o", root, "--run", "01").err
    assert "other optodes" in cli("export", other, "-o", root, *labels).err
    assert {path: path.read_bytes() for path in root.rglob("*") if path.is_file()} == before
    assert "run-02_eeg.vhdr" in cli("export", other, "-o", root, *labels, "--modality", "eeg").out
    assert "run-3_nirs.snirf" in cli("export", named, "-o", root, "--run", "3").out
    assert read(bci.export(other, root, subject="sub-8")["files"][1]).n_times == 200
    assert (root / "participants.tsv").read_text() == "participant_id\tage\nsub-P7\t31\nsub-8\tn/a\n"
    with (root / "sub-P7" / "ses-2" / "sub-P7_ses-2_scans.tsv").open() as file:
        assert len(list(csv.DictReader(file, delimiter="\t"))) == 5


def test_a_sessions_exclusions_and_interruptions_are_marked(tmp_path, monkeypatch):
    source = write_xdf(tmp_path / "a.xdf", [eeg()])
    log = [{"event": "excluded", "channels": ["C3"]}, {"event": "interrupted", "start": 4, "end": 6}]
    stream = marker_stream(map(json.dumps, log), [1, 6], "hybrid-bci-log")
    recording = read_recording(source)
    recording.streams = [recording.streams[0], replace(stream, info=replace(stream.info, kind="aux"))]
    monkeypatch.setattr("bci.api.export.read_recording", lambda *_, lazy: recording)
    raw = exported(source, "bids")[0]
    assert raw.info["bads"] == ["C3"] and marks(raw, "BAD_interrupted") == [(4, 2)]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o taken.edf", "not overwritten"),
        ("-o out", "Add --to"),
        ("-o out.fif --to edf", "ending .edf"),
        ("-o . --to bids", "other files"),
        ("-o taken.edf/out.fif", "Cannot write"),
        ("-o new/out.snirf", "no fNIRS"),
        ("-o out --to bids --subject ../x", "letters"),
        ("-o out.edf --run 1", "--to bids"),
        ("-o out.edf --stream none", "no stream"),
    ],
)
def test_bad_input_leaves_nothing(tmp_path, cli, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.edf").write_text("mine")
    done = cli("export", write_xdf(tmp_path / "a.xdf", [eeg(2)]), *arguments.split())
    assert done.code == 2 and cause in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.xdf", "taken.edf"]
    assert (tmp_path / "taken.edf").read_text() == "mine"


def test_a_failure_on_the_way_leaves_nothing(both, tmp_path, monkeypatch):
    from drivers.export import staging

    def move(draft, path, real=staging._move):
        if path.suffix == ".snirf":
            raise OSError("No space left on device")
        real(draft, path)

    monkeypatch.setattr(staging, "_move", move)
    with pytest.raises(OSError, match="No space"):
        bci.export(both, tmp_path / "new" / "set", to="bids")
    assert list(tmp_path.iterdir()) == [both]

"""Public recordings: they read as other programs read them, and they can be decoded."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pytest
import pyxdf
from scipy.io import loadmat

import bci
from drivers.files import read_recording
from tests.support.builders import finals, rows, trained

NIRX = "formats-mne-testing/NIRx/"
CNT = "formats-ant-cnt/CA_208/test_CA_208"
CORTIVISION = "fnirs-cortivision-tapping/sub-001_ses-001_task-fingertapping_"


def test_s007_is_decoded_in_a_later_run(s007):
    result = bci.replay(s007.runs[2], s007.path)
    assert result["n_trials"] == 15 and result["auc"] >= 0.9


@pytest.mark.slow
def test_evaluation_scores_what_a_replay_gets(s007, tmp_path):
    replays = []
    for test, train in ((s007.runs[0], s007.runs[1]), (s007.runs[1], s007.runs[0])):
        replays.append(bci.replay(test, bci.train(train, "T1,T2", tmp_path / "m")["model"])["accuracy"])
    assert bci.evaluate(s007.runs[:2], "T1,T2")["accuracy"] == pytest.approx(np.mean(replays))


@pytest.mark.slow
def test_a_single_run_is_evaluated_in_blocks(s007):
    result = bci.evaluate(s007.runs[0], "t1=left,t2=right", decoder="csp")
    assert (result["n_trials"], result["n_folds"]) == (15, 6)


@pytest.mark.slow
def test_tapping_is_told_from_rest(data):
    """Each person's harder day. benchmarks/accuracy has all four."""
    names = ("subj1/Fingertapping_08192013.nirs", "subj3/FingerTapping_20131009.nirs")
    results = [bci.evaluate(data / "fnirs-homer3-tapping" / name, "1=tap", rest_after=18) for name in names]
    assert [result["n_trials"] for result in results] == [24] * 2
    assert np.mean([result["auc"] for result in results]) >= 0.89


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("eegmmidb/S007/S007R04.edf", 1e6),
        ("formats-mne-python/test.bdf", 1e6),
        ("formats-mne-testing/BDF/test_bdf_stim_channel.bdf", 1e6),
        ("fnirs-snirf-samples/neuro_run01.snirf", 1),
        ("formats-mne-testing/SNIRF/FieldTrip/220307_opticaldensity.snirf", 1),
        ("formats-mne-testing/SNIRF/MNE-NIRS/20220217/20220217_nirx_15_3_recording.snirf", 1),
        (NIRX + "nirscout/nirx_15_2_recording_w_short", 1),
        (NIRX + "nirscout/nirx_15_3_recording", 1),
        (NIRX + "nirsport_v1/nirx_15_3_recording_w_saturation_on_montage_channels", 1),
    ],
)
def test_values_distances_and_events_agree_with_mne(data, name, factor):
    signal, *_, markers = read_recording(data / name).streams
    read_raw = mne.io.read_raw_nirx if NIRX in name else mne.io.read_raw
    raw = read_raw(data / name, verbose="error")
    np.testing.assert_allclose(signal.samples, raw.get_data(["eeg", "fnirs"]).T * factor)
    events = list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    if "stim" in raw:
        found = mne.find_events(raw, shortest_event=1, verbose="error")
        events += [(sample / raw.info["sfreq"], str(code)) for sample, _, code in found]
    times, labels = zip(*sorted(events), strict=True)
    assert tuple(markers.samples[:, 0]) == labels and markers.timestamps == pytest.approx(times, abs=1e-6)
    if signal.info.kind == "fnirs":
        distances = mne.preprocessing.nirs.source_detector_distances(raw.info) * 1000
        np.testing.assert_allclose([channel.distance for channel in signal.info.channels], distances)


def test_homer_files_give_their_intensity_probe_and_stimuli(data):
    path = data / "fnirs-homer3-tapping/subj1/Fingertapping_08192013.nirs"
    fnirs, aux, markers = read_recording(path).streams
    content = loadmat(path)
    assert np.array_equal(fnirs.samples, content["d"]) and np.array_equal(aux.samples, content["aux"])
    assert np.array_equal(markers.timestamps, content["t"][content["s"] == 1])
    assert sorted(round(channel.distance) for channel in fnirs.info.channels) == [8] * 30 + [30] * 72


@pytest.mark.slow
def test_other_programs_xdf_files_agree_with_pyxdf(data):
    paths = [*data.glob("formats-xdf/**/*.xdf"), data / f"{CORTIVISION}recording.xdf"]
    assert len(paths) == 5
    for path in paths:
        theirs, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
        for ours, expected in zip(read_recording(path).streams, theirs, strict=True):
            assert np.array_equal(ours.timestamps, expected["time_stamps"])
            assert ours.samples.tolist() == np.array(expected["time_series"]).tolist()


def test_another_programs_file_cut_mid_chunk_keeps_its_whole_chunks(data, tmp_path):
    path = data / "formats-xdf/clock_resets.xdf"
    (tmp_path / "cut.xdf").write_bytes(path.read_bytes()[:300_007])
    cut, whole = read_recording(tmp_path / "cut.xdf"), read_recording(path)
    samples = cut.streams[1].samples
    assert len(samples) > 5000 and np.array_equal(samples, whole.streams[1].samples[: len(samples)])
    assert "cut short" in cut.notes[0]


@pytest.mark.slow
def test_every_kind_of_recording_opens(data, cli):
    endings = (".edf", ".bdf", ".xdf", ".nirs", ".snirf", ".cnt")
    one_is_enough = ("eegmmidb", "formats-ant-cnt", "formats-xdf")  # of one writer, or read in full by the tests here
    chosen = {}
    for path in sorted(data.rglob("*")):
        if path.suffix in endings:
            folder = path.relative_to(data).parts[0]
            chosen[folder if folder in one_is_enough else path] = path
    paths = list(chosen.values())
    paths += data.rglob("boxy_*.txt")
    paths += [path.parent for path in data.rglob("*.wl1")]
    plain_arrays = ("erp-", "mi-")  # MATLAB arrays and CSV tables, which are in no format of recordings
    folders = {folder.name for folder in data.iterdir() if folder.is_dir() and not folder.name.startswith(plain_arrays)}
    assert {path.relative_to(data).parts[0] for path in paths} == folders
    for path in paths:
        result = cli("info", path, "--json")
        assert result.code == 0 and any(stream["n_samples"] for stream in result.json["streams"]), path


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["", "_amp_disconnection", "_start_stop"])
def test_eego_recordings_agree_with_mne_and_break_where_they_were_joined(data, ending):
    path = data / f"{CNT}{ending}.cnt"
    eeg, bipolar, markers = read_recording(path).streams
    raw = mne.io.read_raw_ant(path, verbose="error")
    np.testing.assert_allclose(eeg.samples, raw.get_data("eeg").T * 1e6)
    assert np.array_equal(bipolar.samples, raw.get_data("misc").T)
    events = sorted(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    assert list(zip(markers.timestamps, markers.samples[:, 0], strict=True)) == events
    assert set(eeg.breaks) == {round(time * 1000) for time, _ in events} - {0}


@pytest.mark.parametrize(("start", "stop", "message"), [(300_000, None, "cut short"), (56, 72, "read as CNT")])
@pytest.mark.slow
def test_a_damaged_eego_recording_is_refused_and_does_not_take_the_process_down(data, tmp_path, start, stop, message):
    content = bytearray((data / f"{CNT}.cnt").read_bytes())
    content[start:stop] = b"\xff" * 16
    (tmp_path / "a.cnt").write_bytes(content)
    with pytest.raises(bci.InputError, match=message):
        bci.info(tmp_path / "a.cnt")


@pytest.mark.slow
def test_a_capture_without_metadata_decodes_with_its_montage(data, tmp_path):
    file = data / f"{CORTIVISION}recording.xdf"
    assert bci.info(file)["markers"] == {"LEFT": 12, "NOTHING": 12, "RIGHT": 12}
    with pytest.raises(bci.InputError, match="montage"):
        bci.evaluate(file, "LEFT,RIGHT")
    heard = []
    montage = data / f"{CORTIVISION}nirs.json"
    result = bci.train(file, "LEFT,RIGHT,NOTHING", tmp_path / "m", montage=montage)
    assert result["n_trials"] == 36 and "declares 7.88 Hz but delivered 9.13 Hz" in result["notes"][0]
    assert bci.replay(file, tmp_path / "m", montage=montage, on_decision=heard.append)["n_trials"] == 36
    assert not {flag for decision in heard for flag in decision.flags} & {"fnirs:wrong-rate", "fnirs:gap"}


def test_an_upper_case_name_with_spaces_reads_the_same(s007, tmp_path):
    assert bci.info(shutil.copy(s007.runs[0], tmp_path / "Ünï code RUN.EDF")) == bci.info(s007.runs[0])


@pytest.mark.slow
def test_electrodes_that_come_off_or_are_bridged_are_not_taken_for_imagery(s007):
    """Both take power from the rhythms, as imagery does."""
    model = trained(read_recording(s007.runs[0]).streams, "T2=hand,T0=relax")
    eeg, cues = read_recording(s007.runs[1]).streams
    eeg = rows(eeg, eeg.timestamps < 60)
    cues = rows(cues, cues.timestamps < 55)
    noise = np.random.default_rng(0).standard_normal(eeg.samples.shape)
    for dead in (4 * noise, 12 * noise, eeg.samples[:, :1] + 0.1 * noise):
        spoilt = replace(eeg, samples=np.where(eeg.timestamps[:, None] > 30, dead, eeg.samples))
        assert all((d.label is None) == (d.onset > 29) for d in finals(model, [spoilt, cues]))

"""The unkind simulator as users reach it: by a source's address, and in a session file."""

from tomllib import loads

import numpy as np
import pytest

import bci
from bci.errors import InputError
from drivers.files import read_recording
from drivers.simulator.settings import Simulation
from tests.support.simulated import perform

N_SAMPLES = 512  # of the EEG, before any cue


def expected_eeg(**settings):
    return perform(Simulation(**settings), [(0.0, "rest")], 3)[0].samples[:N_SAMPLES]


def recorded_eeg(path):
    [eeg] = [stream for stream in read_recording(path).streams if stream.info.kind == "eeg"]
    return np.asarray(eeg.samples[:N_SAMPLES])


def test_a_source_can_be_unkind(tmp_path):
    recording = bci.record("sim?seed=4&unkind=1.5", tmp_path / "a.xdf", speed=20, duration=4)["recording"]
    np.testing.assert_allclose(recorded_eeg(recording), expected_eeg(seed=4, session=1, unkind=1.5), atol=1e-3)
    assert np.abs(recorded_eeg(recording) - expected_eeg(seed=4, session=1)).max() > 10


@pytest.mark.parametrize("value", ["yes", "4", "nan"])
def test_a_source_with_a_bad_size_is_refused(value, tmp_path):
    with pytest.raises(InputError, match="unkind"):
        bci.record(f"sim?unkind={value}", tmp_path / "a.xdf", duration=1)


@pytest.mark.slow
def test_an_unkind_session_trains_decodes_and_replays_exactly(tmp_path):
    session = loads(bci.init("motor-imagery")["text"])
    session["simulation"] = {"seed": 4, "skill": 3, "unkind": 1}
    session["loops"][0]["trials"] = 12
    session["loops"][1]["trials"] = 4
    result = bci.run(session, simulate=True, headless=True, out=tmp_path, seed=0)
    np.testing.assert_allclose(recorded_eeg(result["recording"]), expected_eeg(seed=4, unkind=1), atol=1e-3)
    assert result["n_trials"] == 4
    assert bci.replay(result["recording"], result["model"], verify=True)["n_mismatches"] == 0

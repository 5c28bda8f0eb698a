"""Rehearsals: the simulated person of a code, and what stands in for a model that cannot decode that person."""

from dataclasses import replace
from pathlib import Path

import pytest

import bci
from bci.recordings.log import log_events
from decoders.model_file import load_model, model_bytes
from drivers.files import read_outline
from tests.bci.session.start.conftest import notes_of, short
from tests.support.builders import planted, write_xdf
from tests.support.cueing import bedside, simulated

pytestmark = pytest.mark.slow


def test_a_code_is_one_simulated_person_with_other_signals_in_each_session(first):
    def person_and_day(recording):
        simulation = log_events(read_outline(recording), "session")[0]["settings"]["simulation"]
        return simulation["seed"], simulation["session"]

    later = {code: simulated(short(), first.out, participant=code)["recording"] for code in ("p01", "P02", None)}
    person, day = person_and_day(first.recording)
    assert person_and_day(later["p01"]) == (person, day + 1)
    assert person_and_day(later["P02"])[0] not in (person, 0) and person_and_day(later[None]) == (0, 0)


@pytest.fixture
def of_another_cap(tmp_path):
    recording = write_xdf(tmp_path / "cap.xdf", planted(classes=["right", "left"]))
    return bci.train(recording, "right,left", tmp_path / "cap.model", window="1:2")["model"]


def test_a_model_of_another_cap_has_a_stand_in(of_another_cap, tmp_path):
    settings = short(decoder={"model": of_another_cap})
    del settings["loops"][0]
    result = simulated(settings, tmp_path)
    model = load_model(Path(result["model"]))
    assert (model.classes, model.modalities) == (("right", "left"), ["eeg"])
    assert model.branches[0].window == pytest.approx((1, 2), abs=0.07) and result["auc"] >= 0.75
    assert "cap.model' needs other channels or rates" in notes_of(result) and "a stand-in" in notes_of(result)
    assert bci.replay(result["recording"], result["model"], verify=True)["n_mismatches"] == 0
    assert "cap.model" in Path(result["settings"]).read_text()


def test_a_rehearsal_refuses_another_persons_model_as_the_session_would(of_another_cap, tmp_path):
    model = load_model(Path(of_another_cap))
    Path(of_another_cap).write_bytes(model_bytes(replace(model, training=model.training | {"participant": "P01"})))
    with pytest.raises(bci.InputError, match="is P01's"):
        simulated(short(decoder={"model": of_another_cap}), tmp_path, participant="P02")


def test_a_model_that_does_not_exist_yet_has_a_stand_in_in_a_rehearsal_alone(tmp_path):
    settings = short(signals={"sources": ["sim"]})
    settings["decoder"]["model"] = str(tmp_path / "tomorrow.model")
    result = simulated(settings, tmp_path, calibration_trials=0)
    assert result["auc"] >= 0.75 and "does not exist, so a real session would not start" in notes_of(result)
    with pytest.raises(bci.InputError, match="there is no file"):
        bci.run(settings, headless=True, out=tmp_path)
    del settings["decoder"]["classes"]
    with pytest.raises(bci.InputError, match="add 'classes'"):
        simulated(settings, tmp_path)


def test_questions_can_be_rehearsed_with_a_stand_in(tmp_path):
    settings = bedside(questions=[{"question": "Are you warm?"}])
    settings["decoder"]["model"] = str(tmp_path / "tomorrow.model")
    result = bci.ask(settings, simulate="no", override="a rehearsal", headless=True, out=tmp_path, seed=0)
    assert result["answer"] == "no" and "a stand-in" in notes_of(result)

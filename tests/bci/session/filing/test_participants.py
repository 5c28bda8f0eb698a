"""Sessions with a participant's code: where they are filed, where the code stands, and whose models they use."""

import errno
from dataclasses import replace
from pathlib import Path

import pytest
from tomli_w import dumps

import bci
from bci.recordings.log import interruptions, log_events
from bci.recordings.participants import participant_of
from bci.recordings.session_folder import sessions_of
from decoders.model_file import load_model, model_bytes
from drivers.files import read_outline, read_recording
from tests.support.cueing import bedside, brisk, running, simulated

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A session of P01."""
    return simulated(brisk(24), tmp_path_factory.mktemp("out"), participant="P01")


@pytest.fixture
def model_of_p01(first, tmp_path):
    model = load_model(Path(first["model"]))
    path = tmp_path / "p01.model"
    path.write_bytes(model_bytes(replace(model, training=model.training | {"participant": "P01"})))
    return str(path)


def test_a_session_is_filed_under_its_person_and_day_in_any_letter_case(first):
    folder = Path(first["folder"])
    out = folder.parents[2]
    recording = read_outline(first["recording"])
    assert first["participant"] == participant_of(recording) == folder.parents[1].name == "P01"
    assert folder.parent.name.replace("-", "") in folder.name
    assert log_events(recording, "session")[0]["settings"]["participant"] == "P01"
    second = simulated(brisk(), out, participant=" p01 ")
    assert second["participant"] == "P01" and [path.name for path in out.iterdir()] == ["P01"]
    assert sessions_of(out, "P01") == [folder, Path(second["folder"])]


@pytest.mark.parametrize("code", ["Ann Smith", "../P01", "", "NUL", "file"])
def test_what_can_be_no_code_is_refused_before_there_is_a_folder(code, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(bci.InputError, match=r"participant|is a file"):
        simulated(brisk(), tmp_path, participant=code)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_code_can_be_corrected_until_the_first_cue_and_is_on_the_disk_at_once(tmp_path):
    with running(brisk(), tmp_path) as (controller, session):
        files = controller.parts.files
        told = []
        files.participant.listeners.append(lambda: told.append(participant_of(read_outline(files.recording))))
        for text in ("P10", " ", "P01"):
            files.participant.set(text)
        assert told == ["P10", None, "P01"] and sessions_of(tmp_path, "P01") == [files.folder]
        controller.do("calibrate")
        with pytest.raises(bci.InputError, match="Cues have been given to P01"):
            files.participant.set("P02")
        destination = files.destination
    assert list(tmp_path.iterdir()) == [tmp_path / "P01"]
    assert Path(session.result["recording"]) == destination / "recording.xdf"
    assert participant_of(read_outline(session.result["recording"])) == "P01"


def test_a_missing_code_can_be_given_late_and_a_folder_that_cannot_be_moved_stays_whole(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "In use")

    with running(brisk(), tmp_path) as (controller, session):
        controller.do("calibrate")
        controller.parts.files.participant.set("P01")
        monkeypatch.setattr(Path, "rename", refuse)
    (folder,) = tmp_path.iterdir()
    assert Path(session.result["recording"]).parent == folder and sessions_of(tmp_path, "P01") == [folder]
    assert any(f"In use. All its files are in '{folder}'" in note for note in session.result["notes"])


@pytest.mark.parametrize("key", ["model", "prior"])
def test_another_persons_model_needs_a_choice_which_is_recorded(key, model_of_p01, tmp_path):
    settings = brisk()
    settings["decoder"][key] = model_of_p01
    with pytest.raises(bci.InputError, match=f"decoder.{key}: .*P01's.*borrow_model"):
        simulated(settings, tmp_path / "out", participant="P02")
    assert not (tmp_path / "out").exists()
    with running(settings, tmp_path / "typed") as (controller, session):
        controller.parts.files.participant.set("P02")
        assert controller.parts.start.withheld == "P01"
    assert not log_events(read_outline(session.result["recording"]), "borrowed")
    result = simulated(settings, tmp_path / "out", participant="P02", borrow_model=True)
    (event,) = log_events(read_outline(result["recording"]), "borrowed")
    assert (event["owner"], event["participant"]) == ("P01", "P02")


def test_questions_are_filed_and_never_use_another_persons_model(model_of_p01, tmp_path):
    settings = bedside()
    result = bci.ask(settings, participant="P02", simulate="yes", headless=True, out=tmp_path, seed=1)
    assert result["participant"] == participant_of(read_outline(result["recording"])) == "P02"
    assert Path(result["report"]).parents[2] == tmp_path / "P02" and Path(result["report"]).exists()
    assert "P02" in Path(result["report"]).read_text("utf-8")
    assert result["questions"] and not interruptions(read_recording(result["recording"], lazy=True))
    model = load_model(Path(result["model"]))
    Path(model_of_p01).write_bytes(model_bytes(replace(model, training=model.training | {"participant": "P01"})))
    settings["decoder"]["model"] = model_of_p01
    with pytest.raises(bci.InputError, match="never assessed or asked with another's model"):
        bci.ask(settings, participant="P02", simulate="yes", headless=True, out=tmp_path, seed=1)


def test_an_assessment_is_of_one_person(first, tmp_path):
    (tmp_path / "s.toml").write_text(dumps(brisk(24, simulation={"seed": 1})))
    other = bci.assess(tmp_path / "s.toml", participant="P02", simulate=True, headless=True, out=tmp_path)
    assert other["participant"] == "P02" and Path(other["report"]).parents[2] == tmp_path / "P02"
    options = {"classes": "left,right", "window": (0.3, 0.9), "modality": "eeg", "permutations": 100}
    assert bci.assess(first["recording"], **options)["participant"] == "P01"
    with pytest.raises(bci.InputError, match="a recording of P01, and `participant` is P02"):
        bci.assess(first["recording"], participant="P02", **options)
    with pytest.raises(bci.InputError, match=r"of P01, and .* one of P02"):
        bci.assess([first["recording"], other["recording"]], days=True, **options)
    without = simulated(brisk(24, simulation={"session": 5}), tmp_path)
    assert without["participant"] is None
    assert bci.assess(without["recording"], participant="P03", **options)["participant"] == "P03"
    pooled = bci.assess([first["recording"], without["recording"]], days=True, **options)
    assert "taken to be of P01" in pooled["notes"][0]

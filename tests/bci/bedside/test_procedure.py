"""Whole sessions of a patient who was assessed on an earlier day."""

import json
import shutil
from pathlib import Path

import pytest
from tomli_w import dumps

import bci
from bci.bedside import runs
from bci.bedside.prompts import Prompts
from bci.bedside.simulated_patient import SimulatedPatient
from bci.recordings.log import log_events
from bci.session.procedure import StandardProcedure
from bci.ui.commands import AddNote, AskQuestion, Cancel, SetParticipant, StartStep, Stop, UseEarlierDays
from drivers.files import read_outline
from tests.bci.bedside.test_bedside import assert_verifies
from tests.support.builders import Page
from tests.support.cueing import bedside

pytestmark = pytest.mark.slow
CHECKS = [{"question": "Hot?", "answer": "yes"}, {"question": "Mars?", "answer": "no"}]


def settings(*questions, **asking):
    short = {"instruction": "Go.", "reversed": "Swap.", "rest_seconds": 1, "alpha": 0.1, "windows": 12}
    return bedside(questions=[*CHECKS, *questions], **short | asking)


def ask(session, out, **options):
    return bci.ask(
        session, **{"participant": "P01", "simulate": "yes", "headless": True, "out": out, "seed": 0} | options
    )


@pytest.fixture(scope="module")
def first_day(tmp_path_factory):
    out = tmp_path_factory.mktemp("first-day")
    session = settings()
    session["ask"]["questions"] = []
    ask(session, out, arousal="eyes open", medication="amantadine", crs_r="2-3-2-1-0-2")
    return out


@pytest.fixture
def out(first_day, tmp_path):
    return Path(shutil.copytree(first_day, tmp_path / "sessions"))


@pytest.fixture
def announced(monkeypatch):
    """What the person is told when each question is over."""
    sentences = []
    announcement = Prompts.announcement

    def note(prompts, text):
        sentences.append(text)
        return announcement(prompts, text)

    monkeypatch.setattr(Prompts, "announcement", note)
    return sentences


@pytest.fixture
def without_questions(monkeypatch):
    """Ends a session before any cue, and gives the names of the steps that it would have run."""
    steps = []
    monkeypatch.setattr(runs.SessionController, "run", lambda controller, step: steps.append(step.name))
    return steps


def logged_statuses(result):
    return [event["status"] for event in log_events(read_outline(Path(result["recording"])), "standing")]


def test_the_second_day_needs_no_commands_but_todays_checks_and_ends_with_one(out, announced, tmp_path):
    result = ask(settings("Warm?"), out, simulate="no", note="after <physio>")
    (assessment,) = result["assessments"]
    assert assessment["verdict"] == "detected" and next(out.glob(f"P01/*/{assessment['carried_from']}"))
    assert not (Path(result["folder"]) / "assessment.html").exists()
    assert [question["known_answer"] for question in result["questions"]] == ["yes", "no", None, "yes"]
    assert (result["answer"], result["standing"], result["override"]) == ("no", True, None)
    assert [sentence.split()[-1] for sentence in announced] == ["yes.", "no.", "no.", "yes."]
    assert logged_statuses(result) == ["awaiting check", "standing"]
    report = Page(result["report"]).text
    assert all(words in report for words in ("Carried over", "which stands", "what it does not", "after <physio>"))
    history = Page(result["history"]).text
    assert all(
        words in history for words in ("eyes open", "amantadine", "10 (2-3-2-1-0-2)", "after <physio>", "1 of 1")
    )
    assert_verifies(result)
    changed = tmp_path / "changed.xdf"
    whole = Path(result["recording"]).read_bytes()
    changed.write_bytes(whole.replace(b'"status": "awaiting check"', b'"status":       "standing"'))
    assert bci.replay(changed, result["model"], verify=True)["n_mismatches"] == 1


def test_a_failed_closing_check_marks_the_answer_everywhere_and_ends_the_carrying_over(
    out, announced, monkeypatch, request
):
    def says_yes_at_the_end(patient, word):
        return word == "yes" if len(patient._interview.exchanges) > 3 else does_task(patient, word)

    does_task = SimulatedPatient.does_task
    monkeypatch.setattr(SimulatedPatient, "does_task", says_yes_at_the_end)
    result = ask(settings("Warm?"), out)
    assert (result["questions"][2]["answer"], result["questions"][2]["status"]) == ("yes", "check failed")
    assert (result["answer"], result["standing"]) == ("undecided", False) and "could not tell" in announced[-1]
    assert logged_statuses(result) == ["awaiting check", "check failed"]
    assert all("the check after it failed" in Page(result[page]).text for page in ("report", "history"))
    steps = request.getfixturevalue("without_questions")
    assert "wrong or contradicted" in " ".join(ask(settings(), out)["notes"]) and "calibrate" in steps


def test_in_another_language_nothing_english_is_added_and_a_known_question_confirms(out, announced):
    session = settings("Warm?", yes="Ja.", no="Nein.", rest="Pause.")
    del session["ask"]["reversed"]
    result = ask(session, out)
    asked = result["questions"][2]
    assert (asked["confirmation"], asked["rounds"][1]["question"], asked["standing"]) == ("known", "Mars?", True)
    assert set(announced) == {"Pause."}
    assert "ask.understood_yes" in " ".join(result["notes"]) and "ask.reversed" in Page(result["report"]).text
    assert_verifies(result)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("fresh", None),
        ("another person", None),
        ("another's folder", "recorded as P01"),
        ("no model", "it has none"),
        ("window", "other windows"),
        ("signals", "lacks one of today's signals"),
        ("age", "14 days old"),
    ],
)
def test_the_commands_are_given_again_unless_all_fits(change, reason, out, without_questions):
    (folder,) = out.glob("P01/*/*")
    session = settings()
    options = {"fresh": change == "fresh", "participant": "P02" if change.startswith("another") else "P01"}
    if change == "another's folder":
        (folder / "participant.txt").write_text("P02")
    elif change == "no model":
        (folder / "decoder.model").unlink()
    elif change == "window":
        session["decoder"]["window"] = [4, 6.25]
    elif change == "signals":
        del session["decoder"]["modality"]
    elif change == "age":
        entries = [json.loads(line) for line in (folder / "history.jsonl").read_text("utf-8").splitlines()]
        lines = [json.dumps(entry | {"time": "2020-01-01T10:00:00+01:00"}) for entry in entries]
        (folder / "history.jsonl").write_text("\n".join(lines))
    result = ask(session, out, **options)
    assert without_questions == ["calibrate", "train"] and result["assessments"] == []
    assert reason is None or reason in " ".join(result["notes"])


def test_todays_verdict_takes_the_earlier_ones_place_even_if_nothing_can_be_trained(out, monkeypatch):
    def fail(procedure):
        raise bci.InputError("No decoder.")

    def assess_anew(controller, procedure, is_demo):
        assert procedure.interview.gate.is_assessed
        with pytest.raises(bci.InputError, match="No decoder"):
            controller.do("train")
        assert not procedure.interview.gate.is_assessed and not controller.parts.start.found
        with pytest.raises(bci.InputError, match="no decoder yet"):
            controller.run(procedure.step_for(procedure.questions[0]))

    verdict = {"verdict": "not detected", "p_value": 0.4, "alpha": 0.05, "n_trials": 30, "emg": None}
    monkeypatch.setattr(runs.BedsideProcedure, "_assess", lambda procedure: verdict)
    monkeypatch.setattr(StandardProcedure, "_train", fail)
    monkeypatch.setattr(runs, "_ask_in_order", assess_anew)
    assert ask(settings(), out)["questions"] == []


def test_a_later_assessment_by_itself_contradicts_the_earlier_one_and_warns_of_english(out, tmp_path, request):
    session = settings(yes="Ja.") | {"simulation": {"skill": 0}}
    session["loops"][0]["trials"] = 24
    path = tmp_path / "commands.toml"
    path.write_text(dumps(session), "utf-8")
    assessed = bci.assess(
        path, participant="P01", simulate=True, headless=True, out=out, seed=1, medication="midazolam"
    )
    assert "midazolam" in Page(out / "P01" / "history.html").text
    assert assessed["verdict"] == "not detected" and "left in English" in " ".join(assessed["notes"])
    assert "no evidence of unawareness." in Page(out / "P01" / "history.html").text.partition("Not detected")[2]
    steps = request.getfixturevalue("without_questions")
    assert "Not detected" in " ".join(ask(settings(), out)["notes"]) and "calibrate" in steps


def test_another_persons_model_is_refused(out):
    session = settings()
    session["decoder"]["model"] = str(next(out.glob("P01/*/*/decoder.model")))
    with pytest.raises(bci.InputError, match="is P01's, and the participant is P02"):
        ask(session, out, participant="P02")


def test_a_carer_takes_up_the_earlier_day_and_an_answer_without_its_closing_check_is_marked(
    out, announced, monkeypatch
):
    statuses = []
    idle = []  # the status before each batch of commands

    def operate(controller, procedure, is_demo):
        runtime = controller.parts.runtime
        commands = [
            [SetParticipant("p01")],
            [UseEarlierDays(is_wanted=False)],
            [UseEarlierDays(is_wanted=True), AddNote(arousal="drowsy", crs_r="MCS+")],
            [StartStep("check")],
            [AskQuestion("Too soon?")],
            [StartStep("recheck")],
            [AskQuestion("Warm?")],
            [AskQuestion("Never mind?"), Cancel()],
            [],
            [Stop()],
        ]

        def give_commands_when_idle():
            if commands and statuses and statuses[-1].person.can_choose:
                idle.append(statuses[-1])
                batch = commands.pop(0)
                for command in batch:
                    controller.command(command)
                if not batch:
                    procedure.interview.gate.clock = lambda: runtime.now() + 1800
                    procedure._watched_at -= 1

        controller.parts.observers.show = statuses.append
        controller.parts.observers.has_operator = True
        runtime.watchers.append(give_commands_when_idle)
        controller.serve()

    monkeypatch.setattr(runs.SessionController, "do", lambda controller, name: None)
    monkeypatch.setattr(runs, "_ask_in_order", operate)
    result = ask(settings(), out, participant=None)
    locked, checked, answered, _, expired = (status.bedside for status in idle[5:])
    nobody, offered, declined, *later = (status.chart.verdict for status in idle)
    assert {status.person.code for status in statuses if status.activity.startswith("Looking for")} == {"p01"}
    assert "not been assessed" in nobody.headline and declined == nobody
    assert "earlier session" in offered.origin and set(later) == {offered}
    assert idle[1].person.can_skip_calibration and idle[5].suggested == "recheck" and idle[6].suggested == "ask"
    assert not locked.is_open and "drowsy" in idle[5].chart.notes[0] and "MCS+" in idle[5].chart.notes[0]
    assert checked.is_open and "3 more open questions" in checked.validity
    assert [(line.answer, line.status) for line in answered.answers] == [("yes", "awaiting check")]
    assert (checked.known_answer, answered.status) == ("no", "awaiting check")
    assert idle[7].chart.pages["History of P01"] == result["history"]
    assert answered.n_awaiting == 1 and "recheck" in idle[7].enabled
    assert not expired.is_open and "expired" in expired.validity
    assert [question["question"] for question in result["questions"]] == ["Hot?", "Mars?", "Warm?", "Never mind?"]
    assert "could not tell" in announced[-1]
    assert logged_statuses(result) == ["awaiting check", "check not made"]
    assert all("no closing check was made" in Page(result[page]).text for page in ("report", "history"))
    assert "drowsy" in Page(result["history"]).text and Path(result["folder"]).parents[1].name == "P01"

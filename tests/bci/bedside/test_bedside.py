"""Questions to a simulated patient, on a virtual clock."""

import random
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from tomli_w import dumps

import bci
from bci.bedside import runs
from bci.bedside.prompts import Prompts
from bci.bedside.question_file import read_questions
from bci.bedside.round_player import RoundPlayer
from bci.bedside.simulated_patient import SimulatedPatient
from bci.config.study import Study
from bci.live.age import OLD
from bci.session.trial_log import TrialLog
from bci.ui.commands import AskQuestion, Cancel, Override, Pause, Resume, Stop, ToggleChannel
from decoders.designs import BRANCH_DESIGNS
from decoders.model_file import load_model
from drivers.core.stream_kinds import SIGNAL_KINDS
from drivers.simulator.participant import Participant
from drivers.xdf.recorder import Recorder
from paradigms.yes_no.questions import AskSettings
from tests.support.builders import Page
from tests.support.cueing import bedside, flatten_electrode, recorded_markers
from tests.support.references.branch_designs import DESIGNS

OPEN = [{"question": "Warm?"}]


def ask(settings, folder, simulate="yes", **options):
    return bci.ask(settings, simulate=simulate, headless=True, out=folder, **{"seed": 0} | options)


def assert_verifies(result):
    again = bci.replay(result["recording"], result["model"], verify=True)
    assert again["n_mismatches"] == 0 and again["n_trials"] == 0
    assert again["answers"] == [
        {key: each[key] for key in ("question", "answer", "n_windows", "remark")} for each in result["questions"]
    ]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """Settings that start with the model of an earlier session."""
    model = bci.run(bedside(), simulate=True, headless=True, out=tmp_path_factory.mktemp("bedside"), seed=0)["model"]

    def settings(**asking):
        plain = bedside(**{"questions": OPEN, "instruction": "Go.", "rest_seconds": 1} | asking)
        return plain | {"decoder": plain["decoder"] | {"model": model}, "simulation": {"skill": 8, "session": 1}}

    return settings


@pytest.fixture
def before_questions(monkeypatch):
    """Has a function called with the controller and the bedside procedure, before the first question."""

    def install(function):
        ask_in_order = runs._ask_in_order

        def prepare_and_ask(controller, procedure, is_demo):
            function(controller, procedure)
            ask_in_order(controller, procedure, is_demo)

        monkeypatch.setattr(runs, "_ask_in_order", prepare_and_ask)

    return install


@pytest.fixture
def meddle(before_questions):
    """Has a function called with the controller and each marker of the questions."""

    def install(function):
        def listen(controller, procedure):
            controller.parts.markers.listeners.append(lambda label, time: function(controller, label))

        before_questions(listen)

    return install


@pytest.fixture
def responds_to_every_yes(monkeypatch):
    monkeypatch.setattr(SimulatedPatient, "does_task", lambda self, word: word == "yes")


@pytest.mark.slow
def test_a_responder_passes_the_checks_and_is_answered_and_confirmed(tmp_path):
    truth = "no"
    result = ask(bedside(), tmp_path, truth)
    assert [(q["answer"], q["confirmed"]) for q in result["questions"]] == [
        ("yes", False),
        ("no", False),
        (truth, True),
        ("yes", False),
    ]
    assert result["standing"] and [q["status"] for q in result["questions"]] == [None, None, "standing", None]
    assert (result["answer"], result["override"], result["assessments"][0]["verdict"]) == (truth, None, "detected")
    assert_verifies(result)
    text = Page(result["report"]).text
    assert all(
        words in text
        for words in ("simulated patient", "not a medical device", "Are you uncomfortable?", "channels good")
    )


@pytest.mark.slow
def test_with_nobody_there_nothing_is_asked_unless_it_is_overridden_and_then_nothing_is_answered(trained, tmp_path):
    locked = ask(bedside(), tmp_path, "absent")
    assert (locked["answer"], locked["questions"]) == ("undecided", [])
    assert "a passed assessment" in " ".join(locked["notes"])
    twice = [{"question": "<i>Warm?"}] * 2
    forced = ask(trained(questions=twice, windows=15, rest_every=5), tmp_path, "absent", override="<b>Dr's wish")
    assert [(q["answer"], q["n_windows"], q["times_asked"]) for q in forced["questions"]] == [
        ("undecided", 15, n) for n in (1, 2)
    ]
    page = Page(forced["report"])
    assert all(words in page.text for words in ("<b>Dr's wish", "<i>Warm?", "not assessed", "Asked 2 times", "10 %"))
    assert page.links and all(link.startswith("data:") for link in page.links)
    labels = [label for label, _ in recorded_markers(forced["recording"])]
    assert labels.count("prompt") == 2 * (2 + 3 * 2)  # the question again after each rest
    assert_verifies(forced)


@pytest.mark.slow
def test_a_passive_response_to_the_word_yes_is_caught_by_the_checks_and_by_the_opposite(
    trained, tmp_path, responds_to_every_yes
):
    checked = ask(bedside(), tmp_path)
    assert [q["answer"] for q in checked["questions"]] == ["yes", "yes"]
    assert "WRONG" in checked["questions"][1]["remark"]
    forced = ask(trained(questions=[{"question": "Warm?", "opposite": "Cold?"}]), tmp_path, override="test")
    assert [each["answer"] for each in forced["questions"][0]["rounds"]] == ["yes", "yes"]
    assert (checked["answer"], forced["answer"]) == ("undecided", "undecided")
    assert_verifies(forced)
    failed = ask(trained(questions=[{"question": "Can a dog fly?", "answer": "no"}, *OPEN]), tmp_path, override="test")
    assert [q["question"] for q in failed["questions"]] == ["Can a dog fly?"] and failed["answer"] == "undecided"


@pytest.mark.slow
@pytest.mark.parametrize("unlocked_by", ["checks", "override", "demonstration"])
def test_the_same_answer_to_a_question_and_its_opposite_locks_open_questions(
    unlocked_by, trained, tmp_path, monkeypatch, responds_to_every_yes
):
    def unlock_and_ask(controller, procedure, is_demo):
        gate = procedure.interview.gate
        if unlocked_by == "checks":
            gate.is_assessed = True
            gate.checked("yes", "yes")
            gate.checked("no", "no")
        ask_in_order(controller, procedure, unlocked_by == "demonstration")
        assert gate.override is None and not gate.is_open

    ask_in_order = runs._ask_in_order
    monkeypatch.setattr(runs, "_ask_in_order", unlock_and_ask)
    questions = [{"question": "Warm?", "opposite": "Cold?"}, {"question": "Shall we stop the treatment?"}]
    result = ask(trained(questions=questions), tmp_path, override="test" if unlocked_by == "override" else None)
    assert [each["answer"] for each in result["questions"][0]["rounds"]] == ["yes", "yes"]
    assert [question["question"] for question in result["questions"]] == ["Warm?"]
    assert result["answer"] == "undecided" and "were not asked" in " ".join(result["notes"])


@pytest.mark.slow
def test_a_cancellation_between_a_question_and_its_opposite_holds(trained, tmp_path, monkeypatch, before_questions):
    def cancel_after_each_round(controller, procedure):
        play = RoundPlayer.play

        def play_and_cancel(player):
            play(player)
            controller.command(Cancel())

        monkeypatch.setattr(RoundPlayer, "play", play_and_cancel)

    before_questions(cancel_after_each_round)
    result = ask(trained(questions=[{"question": "Warm?", "opposite": "Cold?"}]), tmp_path, override="test")
    assert [(each["answer"], each["n_windows"] > 0) for each in result["questions"][0]["rounds"]] == [
        ("yes", True),
        ("undecided", False),
    ]
    assert result["answer"] == "undecided"
    assert_verifies(result)


@pytest.mark.slow
def test_a_carers_commands_ask_one_question_at_a_time_and_a_late_cancellation_reaches_no_other(
    trained, tmp_path, monkeypatch
):
    statuses = []

    def operate(controller, procedure, is_demo):
        commands = [
            [Cancel(), AskQuestion(" "), Override("again")],
            [AskQuestion("Warm?"), AskQuestion("While another is asked?")],
            [Cancel(), AskQuestion("Hungry?")],
            [Stop()],
        ]

        def give_commands_when_idle():
            if commands and "ask" in statuses[-1].enabled:
                for command in commands.pop(0):
                    controller.command(command)

        controller.parts.observers.show = statuses.append
        controller.parts.runtime.watchers.append(give_commands_when_idle)
        controller.serve()

    monkeypatch.setattr(runs, "_ask_in_order", operate)
    result = ask(trained(), tmp_path, override="test")
    assert result["override"] == "test; again"
    assert [(q["question"], q["answer"]) for q in result["questions"]] == [("Warm?", "yes"), ("Hungry?", "yes")]
    answered = [status for status in statuses if status.bedside.answer]
    assert answered and not any("pause" in status.enabled for status in answered)


@pytest.mark.slow
def test_a_new_decoder_has_to_pass_the_checks_itself(tmp_path, monkeypatch):
    def retrain(controller, procedure, is_demo):
        gate = procedure.interview.gate
        for truth in ("yes", "no"):
            gate.checked(truth, truth)
        assert gate.is_open
        controller.parts.exclude(["Oz"])
        controller.do("train")
        controller.run(procedure.step_for(procedure.questions[-1]))

    monkeypatch.setattr(runs, "_ask_in_order", retrain)
    with pytest.raises(bci.InputError, match="locked until there is a right answer to a known-yes"):
        ask(bedside(), tmp_path)


@pytest.mark.parametrize("asking", [{"no": "yes"}, {"questions": [{"question": "Warm?", "opposite": "warm"}]}])
def test_wordings_that_cannot_be_told_apart_are_refused(asking, tmp_path):
    with pytest.raises(bci.InputError, match="Reword"):
        ask(bedside(**asking), tmp_path)


@pytest.mark.slow
def test_two_tasks_can_stand_for_task_and_rest(tmp_path):
    settings = bedside(questions=OPEN)
    settings["decoder"]["classes"][1] = settings["loops"][0]["conditions"][1]["task"] = "toes"
    assert ask(settings, tmp_path, "no", override="test")["answer"] == "no"


@pytest.mark.slow
def test_the_coin_is_unbalanced_and_owes_nothing_to_the_sessions_seed(trained, tmp_path):
    def words():
        result = ask(
            trained(windows=24, rest_every=99, alpha=0.0001) | {"seed": 1},
            tmp_path,
            "absent",
            override="test",
            seed=None,
        )
        return [window["word"] for window in result["questions"][0]["rounds"][0]["windows"]]

    one, other = words(), words()
    assert len(one) == len(other) == 24 and one != other and {*one} == {"yes", "no"}
    with pytest.raises(bci.InputError, match="`seed` is only for `simulate`"):
        bci.ask(trained(), seed=1, out=tmp_path)


@pytest.mark.slow
def test_a_dropped_channel_is_named_voids_no_window_and_cannot_change_the_window_that_is_running(
    trained, tmp_path, meddle
):
    def windows_of(result):
        return result["questions"][0]["rounds"][0]["windows"]

    def drop_in_a_window(controller, label):
        if label.startswith("word:") and not controller.parts.excluded:
            controller.command(ToggleChannel("Cz"))

    untouched = ask(trained(), tmp_path, override="test")
    meddle(drop_in_a_window)
    result = ask(trained(), tmp_path, override="test")
    first, *later = windows_of(result)
    assert first == windows_of(untouched)[0] and first["left_out"] == {}
    assert all(window["left_out"] == {"Cz": "dropped"} and "eeg:bad-channels" in window["flags"] for window in later)
    assert result["answer"] == "yes" and not any(window["bad"] for window in later)
    assert "Cz (dropped)" in Page(result["report"]).text and list(result["left_out"]) == ["Cz"]
    assert_verifies(result)


@pytest.mark.slow
def test_a_flat_electrode_is_named_and_the_question_is_still_answered(trained, tmp_path, monkeypatch):
    flatten_electrode(monkeypatch, "Cz")
    result = ask(trained(), tmp_path, override="test")
    first_round = result["questions"][0]["rounds"][0]
    assert result["answer"] == "yes" and first_round["left_out"] == {"Cz": "flat"}
    assert not any(window["bad"] for window in first_round["windows"])
    assert_verifies(result)


@pytest.mark.slow
def test_a_window_whose_decision_is_delivered_late_counts_and_verifies(trained, tmp_path, monkeypatch):
    punctual = ask(trained(), tmp_path, override="test")
    add_decision = TrialLog.add_decision
    monkeypatch.setattr(
        TrialLog, "add_decision", lambda log, made: add_decision(log, replace(made, flags=(*made.flags, OLD)))
    )
    result = ask(trained(), tmp_path, override="test")
    late_round = result["questions"][0]["rounds"][0]
    assert late_round["curve"] == punctual["questions"][0]["rounds"][0]["curve"]
    assert all(OLD in window["flags"] for window in late_round["windows"])
    assert_verifies(result)


@pytest.mark.slow
def test_a_paused_window_counts_and_is_never_spoken_again(trained, tmp_path, meddle):
    def pause_on_yes(controller, label):
        if label == "word:yes":
            controller.command(Pause())
        elif label == "pause":
            controller.command(Resume())

    meddle(pause_on_yes)
    result = ask(trained(windows=8), tmp_path, "absent", override="test")
    spoken = [label[5:] for label, _ in recorded_markers(result["recording"]) if label.startswith("word:")]
    coin, windows = random.Random(0), result["questions"][0]["rounds"][0]["windows"]
    assert spoken == [window["word"] for window in windows] == [coin.choice(("yes", "no")) for _ in range(8)]
    assert "yes" in spoken and all(window["score"] for window in windows)
    assert_verifies(result)


@pytest.mark.slow
@pytest.mark.parametrize(("command", "why"), [(Cancel(), "cancelled"), (Stop(), "stopped"), (None, "fell silent")])
def test_a_question_that_is_cut_short_is_undecided(command, why, trained, tmp_path, meddle, monkeypatch):
    heard = []

    def interfere(controller, label):
        heard.append(label)
        if label == "window" and heard.count(label) == 3:
            if command:
                controller.command(command)
            else:
                monkeypatch.setattr(Participant, "_release", lambda *_: [])  # as if the device were unplugged

    meddle(interfere)
    result = ask(trained(), tmp_path, override="test")
    assert result["answer"] == "undecided" and why in result["questions"][0]["remark"] and heard.count("window") == 3
    assert command or result["questions"][0]["rounds"][0]["windows"][-1]["score"] == 0
    assert_verifies(result)


@pytest.mark.slow
def test_an_answer_that_did_not_reach_the_recording_is_not_given(trained, tmp_path, monkeypatch):
    def write(recorder, index, queue, n_batches):
        if any(getattr(entry, "details", {}).get("event") == "asking" for batch in list(queue) for entry in batch):
            raise OSError(28, "No space left on device")
        write_texts(recorder, index, queue, n_batches)

    write_texts = Recorder._write_texts
    monkeypatch.setattr(Recorder, "_write_texts", write)
    with pytest.raises(bci.InputError, match="No space left"):
        ask(trained(), tmp_path, override="test")
    assert "the recording had stopped" in Page(next(tmp_path.glob("*/answers.html"))).text


@pytest.mark.slow
def test_a_changed_answer_or_word_does_not_verify(trained, tmp_path):
    result = ask(trained(), tmp_path, override="test")
    whole = Path(result["recording"]).read_bytes()
    for number, (old, new) in enumerate([(b'"answer": "yes"', b'"answer":  "no"'), (b"word:yes", b"word-yes")]):
        assert old in whole
        changed = tmp_path / f"{number}.xdf"
        changed.write_bytes(whole.replace(old, new, 1))
        assert bci.replay(changed, result["model"], verify=True)["n_mismatches"] == 1


def test_the_task_lasts_for_the_latest_of_any_number_of_branches_and_the_gap_suits_the_slowest():
    def branch(modality, end):
        return SimpleNamespace(modality=modality, span=SimpleNamespace(last=end))

    study = Study(bedside(gap=None), 0)
    prompts = Prompts(study, study.settings.ask, lambda sound: 0.5)
    model = SimpleNamespace(branches=[branch("eeg", 9.0), branch("fnirs", 10.0), branch("eeg", 2.0)])
    task, gap = prompts.window("yes", model).steps
    shortest, longest = SIGNAL_KINDS["fnirs"].recovery_seconds
    assert task.seconds == 9 and shortest <= gap.seconds <= longest


def test_an_added_branch_that_would_hear_the_word_itself_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(BRANCH_DESIGNS, "bins", DESIGNS["bins"])  # its epoch begins with the word
    settings = bedside()
    settings["decoder"]["name"] = "+bins"
    with pytest.raises(bci.InputError, match="the word and its own response take"):
        ask(settings, tmp_path)


@pytest.mark.slow
def test_a_model_with_a_further_branch_answers_and_verifies(tmp_path, monkeypatch):
    monkeypatch.setitem(BRANCH_DESIGNS, "late-epoch", replace(DESIGNS["line-length"], seconds=None))
    settings = bedside(questions=OPEN)
    settings["decoder"]["name"] = "+late-epoch"
    result = ask(settings, tmp_path, "no", override="test")
    assert [branch.name for branch in load_model(Path(result["model"])).branches] == ["eeg", "late-epoch"]
    assert result["answer"] == "no"
    assert_verifies(result)


def test_a_window_that_would_hear_the_word_itself_is_refused(tmp_path):
    with pytest.raises(bci.InputError, match="the word and its own response take"):
        ask(bedside(yes="Yes, that is what I mean."), tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "encoding"),
    [
        ("q.csv", "Question;Answer;Opposite\nÊtes-vous Zoé, 1?;OUI;\n痛い;;暑い\n", "utf-16"),
        ("q.CSV", 'question,opposite,answer\r\n"Êtes-vous Zoé, 1?",,yes\r\n\r\n痛い,暑い,\r\n', "utf-8-sig"),
    ],
)
def test_questions_are_read_in_any_language(name, content, encoding, tmp_path):
    (tmp_path / name).write_bytes(content.encode(encoding))
    read = read_questions(tmp_path / name, AskSettings(yes="Oui.", no="Non."), [])
    assert [(q.question, q.answer, q.opposite) for q in read] == [
        ("Êtes-vous Zoé, 1?", "yes", None),
        ("痛い", None, "暑い"),
    ]


@pytest.mark.slow
def test_a_file_of_lines_is_asked_from_the_command_line_and_a_doubtful_answer_refused(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("bci.api.ask.paradigm_text", {"bedside": dumps(bedside())}.get)
    (tmp_path / "q.txt").write_text("Ça va, {name}?\n\n", "cp1252")
    result = cli(
        "ask", "--simulate", "No", "--headless", "--seed", 2, "--out", tmp_path, "--questions", tmp_path / "q.txt"
    )
    assert result.code == 0 and "Ça va, {name}?  NO (" in result.out and "not a medical device" in result.out
    (tmp_path / "q.csv").write_text("question,answer\nWarm?,maybe\n")
    assert (
        "question 1: answer: there is no value 'maybe'"
        in cli("ask", "--simulate", "no", "--questions", tmp_path / "q.csv").err
    )

"""The unkind simulated patients, in sessions."""

from types import SimpleNamespace

import numpy as np
import pytest
from tomli_w import dumps

import bci
from bci.bedside.settings import bedside_study
from bci.bedside.simulated_patient import SimulatedPatient
from bci.cli.parser import make_parser
from bci.config.study import Study
from bci.session.hearing.patients import simulate_assessed_patient
from drivers.files import read_recording
from tests.support.cueing import bedside, recorded_markers


@pytest.mark.parametrize(
    ("line", "simulate"),
    [
        ("s.toml --simulate", True),
        ("--simulate s.toml", True),
        ("--simulate --headless s.toml", True),
        ("--simulate Passive s.toml", "passive"),
        ("s.toml --simulate=muscle", "muscle"),
    ],
)
def test_assess_takes_simulate_alone_or_with_a_patient(line, simulate):
    given = make_parser().parse_args(["assess", *line.split()])
    assert (given.files, given.simulate) == (["s.toml"], simulate)


def test_an_unknown_patient_is_refused_with_the_known_ones(tmp_path):
    (tmp_path / "s.toml").write_text(dumps(bedside()), "utf-8")
    with pytest.raises(bci.InputError, match="passive"):
        make_parser().parse_args(["assess", "s.toml", "--simulate", "pasive"])
    with pytest.raises(bci.InputError, match="always-yes"):
        bci.assess(tmp_path / "s.toml", simulate="pasive", headless=True, out=tmp_path)
    with pytest.raises(bci.InputError, match="falls-asleep"):
        bci.ask(simulate="pasive", headless=True, out=tmp_path)


def test_a_patient_has_no_skill_whatever_the_file_says_but_the_files_size_of_a_trait():
    simulation = bedside_study(bedside() | {"simulation": {"skill": 5, "hearing": 2}}, "muscle", 0).settings.simulation
    assert (simulation.skill, simulation.hearing, simulation.muscle, simulation.eyes) == (0, 2, 1, 0)


def test_in_an_assessment_the_sleeper_falls_asleep_halfway():
    study = Study(bedside())
    simulate_assessed_patient(study, "falls-asleep")
    total = sum(step.seconds for trial in study.trials for step in trial.steps)
    assert study.settings.simulation.asleep_after == pytest.approx(total / 2, abs=0.1)


@pytest.mark.parametrize(
    ("kind", "at_open_question", "at_later_check"),
    [
        ("no", ["relax", "hand"], ["relax", "hand"]),
        ("always-yes", ["hand", "relax"], ["hand", "relax"]),
        ("falls-asleep", ["sleep", "hand", "relax"], ["relax", "hand"]),
    ],
)
def test_a_patient_passes_the_checks_and_changes_at_the_first_open_question(
    kind, at_open_question, at_later_check, monkeypatch
):
    monkeypatch.setattr("bci.bedside.simulated_patient.true_answer", lambda exchange, answer: answer)
    interview = SimpleNamespace(exchanges=[])
    done = []
    participant = SimpleNamespace(
        hear=lambda act, time: done.append(act), fall_asleep=lambda time: done.append("sleep")
    )
    patient = SimulatedPatient(bedside_study(bedside(), kind, 0), interview, kind, participant)

    def acts(known_answer):
        done.clear()
        interview.exchanges.append(SimpleNamespace(asked=SimpleNamespace(answer=known_answer)))
        patient.hear("word:yes", 0.0)
        patient.hear("word:no", 5.0)
        return done

    assert acts("no") == ["relax", "hand"]
    assert acts(None) == at_open_question
    assert acts("no") == at_later_check


@pytest.mark.slow
def test_the_passive_patient_hears_a_headless_sessions_speech(tmp_path):
    settings = bedside(skill=0)
    settings["loops"][0] |= {"trials": 6, "before": [], "between": []}
    (tmp_path / "s.toml").write_text(dumps(settings), "utf-8")
    recordings = [
        bci.assess(tmp_path / "s.toml", simulate=simulate, headless=True, out=tmp_path / name, seed=1)["recording"]
        for name, simulate in {"deaf": True, "hearing": "passive"}.items()
    ]
    deaf, hearing = (read_recording(path).streams[0] for path in recordings)
    added = (hearing.samples[:] - deaf.samples[:])[:, [channel.name for channel in deaf.info.channels].index("Fz")]
    onsets = np.searchsorted(deaf.timestamps, [time for _, time in recorded_markers(recordings[0])[:-1]])
    wave = np.mean([added[onset : onset + 77] for onset in onsets], axis=0)
    assert wave.argmin() / deaf.info.sfreq == pytest.approx(0.1, abs=0.02)
    assert wave.min() < -3

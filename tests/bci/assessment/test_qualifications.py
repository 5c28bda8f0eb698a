"""Brain or muscle: slow rhythms, the rim, fast activity and the eyes, on planted EEG."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from bci.assessment.statements import unlocks_questions
from bci.reports.assessment import write_assessment
from drivers.core.recording import Stream
from tests.support.builders import Page, columns, eeg_stream
from tests.support.references.passive import CAP, assessed, commanded, course, kinds_of, with_fall

pytestmark = pytest.mark.slow

SFREQ = 128.0
ONSETS = 3.0 + 5 * np.arange(40)
LABELS = np.random.default_rng(0).permutation(40) % 2
TIMES = np.arange(int(SFREQ * (ONSETS[-1] + 5))) / SFREQ
IN_TASK = course(TIMES, ONSETS[LABELS == 0], ONSETS[LABELS == 0] + 4)
CENTRAL = [CAP.index(name) for name in ("C3", "Cz", "C4", "P3")]


def noise(band=None, n_channels=1, seed=1):
    samples = np.random.default_rng(seed).standard_normal((len(TIMES), n_channels))
    return sosfiltfilt(butter(4, band, "bandpass", fs=SFREQ, output="sos"), samples, axis=0) if band else samples


def resting():
    return eeg_stream(10 * noise(n_channels=len(CAP), seed=0), SFREQ, CAP)


def with_source(eeg, source, **gains):
    pattern = np.array([gains.get(name, 0.0) for name in CAP])
    return Stream(eeg.info, eeg.samples + source * IN_TASK[:, None] * pattern, eeg.timestamps)


def judged(*signals):
    return assessed([commanded(signals, ONSETS, LABELS, 4)], prompt_seconds=0)


def test_a_central_response_is_unqualified_and_the_report_shows_where_it_is(tmp_path):
    result = judged(with_fall(resting(), 0.5 * IN_TASK, [CAP.index("C3")]))
    assert (result["verdict"], kinds_of(result)) == ("detected", [])
    (scalp,) = result["scalp"]
    changes = np.array([each["change_db"] for each in scalp["maps"]])
    assert changes[2, CAP.index("C3")] == pytest.approx(20 * np.log10(0.5), abs=1.5)
    assert np.abs(np.delete(changes, CAP.index("C3"), axis=1)).max() < 2
    white_db = 10 * np.log10(100 / (SFREQ / 2) * (1 - 1 / len(CAP)))
    assert np.mean(scalp["spectra_db"]["rim"]) == pytest.approx(white_db, abs=1)
    write_assessment(tmp_path / "r.html", result | {"classes": ["hand", "relax"], "files": [], "simulated": False})
    page = Page(tmp_path / "r.html")
    assert len(page.links) == 3
    assert "The rim's electrodes alone" in page.text
    assert "The rim is Fp1, Fp2, F7, F8, T7, T8." in page.text


def test_a_rhythm_that_has_slowed_to_theta_is_detected():
    eeg = resting()
    eeg.samples[:, CENTRAL] += 40 * noise((4, 6), len(CENTRAL)) * (1 - 0.5 * IN_TASK[:, None])
    result = judged(eeg)
    assert (result["verdict"], result["best"]["is_slow"], kinds_of(result)) == ("detected", True, [])
    assert kinds_of(judged(columns(eeg, CENTRAL))) == ["muscle unchecked"]


@pytest.mark.parametrize("band", [(20, 60), (15, 28)])
def test_a_jaw_that_tenses_is_flagged_and_still_follows_commands(band):
    result = judged(with_source(resting(), 30 * noise(band), T7=1, F7=0.5, C3=0.2))
    assert (result["verdict"], kinds_of(result)) == ("detected", ["muscle"])
    assert "but muscle could explain it" in result["statement"]
    assert unlocks_questions(result)


def test_a_small_cap_shows_muscle_by_its_fast_activity_or_says_that_it_cannot():
    tense = with_source(resting(), 30 * noise((20, 60)), C3=1)
    assert kinds_of(judged(columns(tense, CENTRAL))) == ["muscle"]
    result = judged(columns(with_fall(resting(), 0.5 * IN_TASK, [CAP.index("C3")]), CENTRAL))
    assert "but muscle and eyes could not be checked" in result["statement"]


def test_eyes_are_flagged_from_the_forehead_or_from_an_eog_channel():
    blinking = with_source(resting(), 100 * noise((1, 6)), Fp1=1, Fp2=1, F3=0.4, F4=0.4, Fz=0.4, C3=0.3, Cz=0.3)
    assert kinds_of(judged(blinking)) == ["eyes"]
    small = columns(blinking, [*CENTRAL, 0])
    eog = replace(small.info.channels[-1], name="VEOG", type="eog")
    small = replace(small, info=replace(small.info, channels=(*small.info.channels[:-1], eog)))
    result = judged(small)
    assert kinds_of(result) == ["eyes"]
    assert "VEOG" in result["statement"]


def test_muscles_that_follow_where_the_brain_does_not_get_a_note():
    result = judged(with_source(resting(), 15 * noise((52, 57)), T7=1, T8=1))
    assert (result["verdict"], result["qualifications"]) == ("not detected", [])
    assert "Watch for small movements" in result["notes"][-1]

import threading
import time

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import correlate

import bci
from bci.ui.sound.mixer import Mixer
from bci.ui.sound.rendering import Library, SoundSettings
from paradigms import Clicks, Loop, Routine, Sound, Speech, Tone, Video
from paradigms.loudness import measure
from paradigms.sounds import spoken_seconds
from tests.support.cueing import Steady, recorded_markers, table, write_video


def render(part, angle=90, voice=None):
    return Library(SoundSettings(None, 1.0, angle, voice), 48_000)[part]


def pitch(samples):
    return np.abs(np.fft.rfft(samples)).argmax() * 48_000 / len(samples)


def test_a_tone_has_its_pitch_length_and_ramp():
    left, right = render(Tone(frequency=2000, seconds=2, ramp=0.5, volume=0.5)).T
    peaks = np.abs(left).reshape(-1, 240).max(axis=1)
    assert (pitch(left), len(left), abs(left[-1])) == (2000, 96_000, 0) and (left == right).all()
    np.testing.assert_allclose(peaks[[24, 49, 99, 390]], [0.125, 0.25, 0.5, 0.5], atol=0.002)


def test_a_click_train_has_twenty_clicks_at_40_hz():
    heard = np.flatnonzero(render(Clicks())[:, 0])
    assert heard[np.r_[True, np.diff(heard) > 1]].tolist() == list(range(0, 24_000, 1200))


@pytest.mark.parametrize(("place", "near"), [("left", 0), ("right", 1)])
def test_a_sound_to_the_side_reaches_the_far_ear_later_and_softer(place, near):
    assert np.abs(render(Clicks(place=place))).max(axis=0)[1 - near] < 1e-9
    ears = render(Clicks(place=place), angle=45).T
    lag = correlate(ears[1 - near], ears[near]).argmax() - ears.shape[1] + 1
    assert lag / 48 == pytest.approx(0.38, abs=0.02)  # ms, as measured on heads
    assert 5 < 20 * np.log10(ears[near].std() / ears[1 - near].std()) < 10


@pytest.mark.parametrize(("rate", "dtype", "full"), [(8000, "u1", 127), (44_100, "i2", 2**15), (96_000, "f4", 1)])
def test_a_wav_file_keeps_its_pitch_and_level(rate, dtype, full, tmp_path):
    wave = 0.5 * full * np.sin(2 * np.pi * 500 * np.arange(rate) / rate)
    if dtype == "u1":
        wave += 128
    wavfile.write(tmp_path / "é.wav", rate, wave.round(6 if dtype == "f4" else 0).astype(dtype))
    samples = render(Sound(file=str(tmp_path / "é.wav")))
    assert samples.shape == (48_000, 2) and pitch(samples[:, 1]) == 500
    assert samples.std() == pytest.approx(0.5 / np.sqrt(2), rel=0.02)


def test_a_video_gives_its_sound_track_and_a_file_without_sound_is_refused(tmp_path):
    with_sound, without = (write_video(tmp_path / f"{hz}.mp4", [0] * 10, tone=hz) for hz in (700, None))
    assert pitch(render(Video(file=str(with_sound)))[:, 0]) == pytest.approx(700, abs=2)
    assert not len(render(Video(file=str(without))))
    (tmp_path / "text.wav").write_text("no sound")
    for file, message in ((without, "holds no sound"), (tmp_path / "text.wav", "cannot be read as sound")):
        with pytest.raises(bci.InputError, match=message):
            render(Sound(file=str(file)))


def test_speech_begins_at_once_and_its_words_are_never_options(espeak, tmp_path, monkeypatch):
    short, long = (render(Speech(text=text))[:, 0] for text in ("yes", f"-w {tmp_path}/x.wav; imagine your left hand"))
    assert abs(short[0]) > 0.01 and 0.1 < len(short) / 48_000 < 1 < len(long) / 48_000 and not list(tmp_path.iterdir())
    with pytest.raises(bci.InputError, match=r"Check sound\.voice"):
        render(Speech(text="yes"), voice="klingon9")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(bci.InputError, match="there is no speech engine"):
        render(Speech(text="yes"))


@pytest.mark.parametrize(("text", "spaced"), [("a [[[h@l'oU]]", "a [ [ [h@l'oU]]"), ("\x010A yes", " 0A yes")])
def test_spoken_words_are_never_commands_to_the_engine(espeak, text, spaced):
    assert np.array_equal(render(Speech(text=text)), render(Speech(text=spaced)))


@pytest.mark.parametrize("seed", range(10))
def test_the_mixer_puts_each_sound_on_its_sample_whatever_the_blocks(seed):
    rng, begun, expected = np.random.default_rng(seed), {}, np.zeros((3000, 2), np.float32)
    mixer, starts = Mixer(1000, begun.__setitem__), rng.integers(0, 2000, 8)
    for ticket, start in enumerate(starts):
        sound = rng.uniform(-0.1, 0.1, (rng.integers(0, 900), 2)).astype(np.float32)
        expected[start : start + len(sound)] += sound
        mixer.play(ticket, sound, 50 + start / 1000, np.inf)
    out, edges = np.empty_like(expected), np.unique(np.r_[0, rng.integers(0, 3000, 30), 3000])
    for first, block in zip(edges, np.split(out, edges[1:-1]), strict=False):
        mixer.fill(block, 50 + first / 1000)
    np.testing.assert_allclose(out, expected, atol=1e-6)
    assert begun == pytest.approx(dict(enumerate(50 + starts / 1000)))


def test_a_late_sound_tells_its_true_start_and_a_hushed_one_never_starts():
    begun, out = {}, np.empty((100, 2), np.float32)
    mixer = Mixer(1000, begun.__setitem__)
    mixer.play(1, np.ones((999, 2), np.float32), 0.9, np.inf)
    mixer.play(2, np.ones((999, 2), np.float32), 1.15, np.inf)
    mixer.fill(out, 1.0)
    mixer.hush()
    mixer.fill(out, 1.1)
    assert begun == {1: 1.0} and out[0, 0] == 1 and not out[5:].any()


def tones(folder, monkeypatch, n_trials, **options):
    monkeypatch.setattr("bci.session.procedure.StandardProcedure._check", lambda self: None)
    routines = {"cue": Routine(seconds=(0.2, 0.3), marker="{side}", components=Tone(place="{side}", seconds=0.1))}
    loop = Loop(name="tones", routines="cue", conditions={"side": ["left", "right"]}, trials=n_trials)
    settings = {"signals": {"sources": Steady()}, "routines": routines, "loops": [loop]}
    return bci.run(settings | options, headless=True, out=folder / "out")


@pytest.mark.slow
def test_each_marker_is_where_its_sound_begins_in_what_the_card_played(sound_card, tmp_path, monkeypatch):
    markers = recorded_markers(tones(tmp_path, monkeypatch, 6)["recording"])[:-1]
    first, played = np.fromfile(sound_card, np.float64, 1)[0], np.fromfile(sound_card, np.float32)[2:].reshape(-1, 2)
    heard = np.flatnonzero(np.abs(played).max(axis=1) > 1e-6)
    starts = heard[np.r_[True, np.diff(heard) > 50]]
    louder_sides = [("left", "right")[np.abs(played[start + 1]).argmax()] for start in starts]
    assert louder_sides == [label for label, _ in markers]
    np.testing.assert_allclose(first + starts / 16_000, [onset for _, onset in markers], rtol=0, atol=0.002)


def test_without_its_sound_device_a_session_does_not_begin(sound_card, tmp_path, monkeypatch):
    with pytest.raises(bci.InputError, match="Did you mean 'Stand-in card'"):
        tones(tmp_path, monkeypatch, 2, sound={"device": "stand-in cart"})
    monkeypatch.delenv("SOUND_CARD")
    with pytest.raises(bci.InputError, match="there is no sound device"):
        tones(tmp_path, monkeypatch, 2)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_unplugging_the_sound_ends_the_cues_and_keeps_the_files(sound_card, tmp_path, monkeypatch):
    def unplug():
        while not any(table(path) for path in tmp_path.glob("out/*/trials.csv")):
            time.sleep(0.02)
        sound_card.unlink()

    threading.Thread(target=unplug, daemon=True).start()
    result = tones(tmp_path, monkeypatch, 200)
    assert "The sound output ended" in result["notes"][0] and 1 <= result["n_completed"] < 200
    assert recorded_markers(result["recording"])[-1][0] == "abort"


def matched(part, volume=0.5):
    return Library(SoundSettings(None, volume, 90, None, match_loudness=True), 48_000)[part]


def decibels(samples):
    return 20 * np.log10(samples.std())


def test_files_are_matched_in_loudness_and_keep_their_place_and_tones_stay_as_they_are(tmp_path):
    wave = np.sin(2 * np.pi * 500 * np.arange(24_000) / 48_000).astype("f4")
    for name, size in {"soft": 0.004, "loud": 0.9}.items():
        file = str(tmp_path / f"{name}.wav")
        wavfile.write(file, 48_000, np.r_[size * wave, np.zeros(48_000, "f4")])
        assert decibels(matched(Sound(file=file))[:24_000]) == pytest.approx(-26.02, abs=0.05)
        left, right = matched(Sound(file=file, place="left", volume=0.5))[:24_000].T
        assert decibels(left) == pytest.approx(-32.04, abs=0.05) and np.abs(right).max() < 1e-9
    for part in (Tone(place="right"), Clicks()):
        np.testing.assert_array_equal(matched(part, volume=1.0), render(part))


def test_matching_never_clips(tmp_path):
    wave = 0.01 * np.sin(2 * np.pi * 500 * np.arange(48_000) / 48_000).astype("f4")
    wave[1000] = 0.5
    wavfile.write(tmp_path / "knock.wav", 48_000, wave)
    samples = matched(Sound(file=str(tmp_path / "knock.wav")))[:, 0]
    np.testing.assert_allclose(samples, 2 * wave, atol=1e-6)


def test_spoken_prompts_are_matched_and_about_as_long_as_estimated(espeak):
    for text in ("No.", "Squeeze.", "Keep opening and closing your right hand."):
        samples = matched(Speech(text=text))
        heard = measure(samples, 48_000)
        assert heard.loudness_db == pytest.approx(-26.02, abs=0.05) and np.abs(samples).max() < 1
        assert heard.seconds == pytest.approx(spoken_seconds(text), rel=0.35)

"""The NIRScout driver against a stand-in for the Tomography SDK."""

import time
from contextlib import closing

import numpy as np
import pytest

import bci
from drivers import SourceError
from drivers.files import read_recording
from tests.support.peers import Reading, StandIn, open_device


@pytest.fixture
def sdk(tmp_path):
    library = StandIn(tmp_path, "nirscout")
    library.source = f"nirscout://127.0.0.1?library={library.path}"
    yield library
    library.assert_left_clean()


def planted_intensity(name, n_frames):
    """What the stand-in measures on the channel of this name."""
    pair, wavelength = name.split()
    source, detector = (int(optode[1:]) - 1 for optode in pair.split("_"))
    by_wavelength = 0.01 if wavelength == "850" else 0
    return 1 + source + 0.1 * detector + by_wavelength + 0.0001 * (np.arange(n_frames) % 50)


@pytest.mark.parametrize("partial_timeout", [0, 1])
def test_each_value_is_named_by_its_pair_and_wavelength_and_a_held_code_is_one_marker(sdk, partial_timeout):
    sdk.set(partial_timeout=partial_timeout)
    with closing(open_device(sdk.source)) as driver:
        sdk.set(scans=47)
        got = Reading(driver).samples(47)
    info = got[0].info
    assert (info.kind, info.sfreq, info.n_channels, sdk["port"]) == ("fnirs", 12.5, 24, 45342)
    for channel, values in zip(info.channels, got[0].samples.T, strict=True):
        np.testing.assert_allclose(values, planted_intensity(channel.name, 47), rtol=1e-6)
    assert got.triggers == [(5, "1"), (25, "2"), (45, "3")]
    assert sdk.calls[-3:] == ["tsdk_stop", "tsdk_disconnect", "tsdk_close"]


@pytest.mark.parametrize(("sources", "setting", "lag"), [(2, "", 2), (4, "", 0.8), (8, "", 0), (2, "&lag=0.5", 0.5)])
def test_the_known_delay_of_a_small_probe_is_taken_off_the_timestamps(sdk, sources, setting, lag):
    sdk.set(sources=sources, scans=1)
    with closing(open_device(sdk.source + setting)) as driver:
        before = time.perf_counter()
        (timestamp,) = driver.read(0)[0].stamps
        assert before <= timestamp + lag <= time.perf_counter()


def test_the_order_of_a_frame_and_the_wavelengths_can_be_stated(sdk):
    sdk.set(bare_names=1)
    with pytest.raises(SourceError, match=r"calls WL1, WL2.*wavelengths=760,850"):
        open_device(sdk.source)
    with closing(open_device(f"{sdk.source}&wavelengths=785,830&order=dsw")) as driver:
        assert [channel.name for channel in driver.streams[0].channels[:3]] == ["S1_D1 785", "S1_D1 830", "S2_D1 785"]


def test_a_montage_picks_pairs_by_name_and_never_by_position(sdk, tmp_path):
    sdk.set(scans=10)
    (tmp_path / "probe.csv").write_text("source,detector,wavelength,distance\n2,3,760,30\n2,3,850,30\n")
    bci.record(sdk.source, tmp_path / "a.xdf", duration=0.1, montage=tmp_path / "probe.csv")
    stream = read_recording(tmp_path / "a.xdf").streams[0]
    picked = {
        index: (channel.name, channel.distance)
        for index, channel in enumerate(stream.info.channels)
        if channel.type == "intensity"
    }
    assert picked == {5: ("S2_D3 760", 30), 17: ("S2_D3 850", 30)}
    (tmp_path / "probe.csv").write_text("source,detector,wavelength,distance\n2,3,780,30\n2,3,850,30\n")
    with pytest.raises(bci.InputError, match="fit no stream"):
        bci.record(sdk.source, tmp_path / "b.xdf", duration=0.1, montage=tmp_path / "probe.csv")


def test_an_overflow_breaks_the_signal_and_a_lost_connection_is_an_error(sdk):
    with closing(open_device(sdk.source)) as driver:
        got = Reading(driver)
        sdk.set(overflow=1)
        assert got.event("overflow").breaks
        sdk.set(overflow=0, connected=0)
        with pytest.raises(SourceError, match=r"closed the connection|550004"):
            got.samples(1)


@pytest.mark.parametrize(
    ("function", "code"),
    [("initialize", 550000), ("connect", 550004), ("getChannels", 550003), ("start", 550002), ("getNFrames", 550001)],
)
def test_error_codes_are_given_and_everything_is_released(sdk, function, code):
    sdk.fail(f"tsdk_{function}", code)
    with pytest.raises(SourceError, match=rf"\(error {code}\)"), closing(open_device(sdk.source)) as driver:
        Reading(driver).samples(1)

"""The eego driver against a stand-in for each known build of the SDK."""

from contextlib import closing

import numpy as np
import pytest

from drivers import SourceError
from tests.support.peers import Reading, StandIn, open_device, planted_eeg, planted_triggers

every_build = pytest.mark.parametrize("sdk", [31165, 45142, 57152, 57168], indirect=True)


@pytest.fixture
def sdk(request, tmp_path):
    library = StandIn(tmp_path, "eego", f"-DBUILD={getattr(request, 'param', 57168)}")
    library.source = f"eego://usb?library={library.path}"
    yield library
    library.assert_left_clean()
    assert library["initialised"] != 1


@pytest.mark.slow
@every_build
@pytest.mark.parametrize(("settings", "inputs"), [("", range(10)), ("&channels=3&bipolar=1", [0, 1, 2, 8])])
def test_volts_become_microvolts_and_triggers_fall_on_their_samples(sdk, settings, inputs):
    sdk.set(counter_start=123_456)
    with closing(open_device(f"{sdk.source}&rate=1000&range=0.15{settings}")) as driver:
        sdk.set(scans=700)
        got = Reading(driver).samples(700)
        assert (sdk["rate"], sdk["ref_range"], sdk["bip_range"]) == (1000, 0.15, 4)
    np.testing.assert_allclose(got[0].samples, planted_eeg(700, inputs), atol=1e-9)
    assert [channel.type for channel in got[0].info.channels] == ["eeg" if index < 8 else "exg" for index in inputs]
    assert got.triggers == planted_triggers(700)
    assert got.reports == []
    last_calls = [call.removeprefix("eemagine_sdk_") for call in sdk.calls[-3:]]
    assert last_calls == ["close_stream", "close_amplifier", "exit"]


@every_build
def test_impedances(sdk, cli):
    result = cli("devices", "--impedances", sdk.source, "--json")
    cap = {f"Ch{index + 1}": 5000 + 1000 * index for index in range(8)}
    assert result.json["impedances"] == cap | {"REF": 2000, "GND": 3000}
    assert "Ch8  12.0 kOhm" in cli("devices", "--impedances", sdk.source).out


def test_lost_samples_are_counted_and_leave_a_hole_in_time(sdk):
    sdk.set(skip_at=50, skip=40)
    with closing(open_device(sdk.source)) as driver:
        sdk.set(scans=200)
        got = Reading(driver).samples(160)
    report = got.event("lost-samples")
    assert report.details == {"count": 40}
    assert report.breaks
    np.testing.assert_allclose(np.diff(got[0].timestamps) * 500, [1] * 49 + [41] + [1] * 109, rtol=1e-4)


@pytest.mark.parametrize(("level", "charging", "events"), [(12, 0, ["battery"]), (12, 1, []), (80, 0, [])])
def test_a_low_battery_is_reported(sdk, level, charging, events):
    sdk.set(level=level, charging=charging, scans=10)
    with closing(open_device(sdk.source)) as driver:
        assert Reading(driver).samples(10).events == events


def test_an_unknown_build_is_asked_for_its_number_and_nothing_else(sdk):
    sdk.set(version=60001)
    with pytest.raises(SourceError, match=r"build 60001.*57168 are known"):
        open_device(sdk.source)
    with pytest.raises(SourceError, match="lacks the interface"):
        open_device(f"{sdk.source}&build=45142")
    assert sdk.calls == ["eemagine_sdk_get_version"]
    open_device(f"{sdk.source}&build=57168").close()


@pytest.mark.parametrize(
    ("function", "code", "meaning"),
    [
        ("open_amplifier", -2, "already in use"),
        ("get_amplifier_channel_list", -1, "not connected"),
        ("open_eeg_stream", -4, "incorrect value"),
        ("get_stream_channel_list", -3, "not found"),
        ("prefetch", -1, "not connected"),
        ("get_data", -6, "internal or unknown"),
    ],
)
def test_error_codes_are_explained_and_everything_is_released(sdk, function, code, meaning):
    sdk.fail(f"eemagine_sdk_{function}", code)
    sdk.set(scans=10)
    message = f"{function} failed with error {code}, {meaning}"
    with pytest.raises(SourceError, match=message), closing(open_device(sdk.source)) as driver:
        Reading(driver).samples(10)


@pytest.mark.parametrize(
    ("settings", "message"),
    [("rate=300", "rate can be 500, 512"), ("range=2", "range can be 1, 0.75"), ("channels=9", "from 1 to 8")],
)
def test_what_the_amplifier_cannot_do_is_refused_with_what_it_can(sdk, settings, message):
    with pytest.raises(SourceError, match=message):
        open_device(f"{sdk.source}&{settings}")

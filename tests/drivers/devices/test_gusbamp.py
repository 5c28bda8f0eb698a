"""Both g.USBamp drivers against the stand-in libraries."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from drivers import SourceError
from drivers.devices.gusbamp import dll
from tests.support.peers import Reading, StandIn, open_device, planted_eeg, planted_triggers


def stand_in(api, tmp_path, monkeypatch):
    library = StandIn(tmp_path, f"gusbamp_{api}")
    monkeypatch.setattr(dll, "KERNEL32", replace(dll.KERNEL32, windows=[library.path], others=[library.path]))
    library.source = f"gusbamp://usb?api={api}&library={library.path}"
    return library


@pytest.fixture(params=["dll", "gapi"])
def amplifier(request, tmp_path, monkeypatch):
    library = stand_in(request.param, tmp_path, monkeypatch)
    yield library
    library.assert_left_clean()


@pytest.fixture
def windows(tmp_path, monkeypatch):
    library = stand_in("dll", tmp_path, monkeypatch)
    yield library
    library.assert_left_clean()


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "rate", "count"), [("", 256, 16), ("&rate=1200&channels=5", 1200, 5)])
def test_values_are_microvolts_and_triggers_fall_on_their_samples(amplifier, settings, rate, count):
    with closing(open_device(amplifier.source + settings)) as driver:
        amplifier.set(scans=640)
        got = Reading(driver).samples(640)
        assert (amplifier["rate"], amplifier["mode"], amplifier["reference"], amplifier["ground"]) == (rate, 0, 15, 15)
        assert amplifier["filter"] == amplifier["notch"] == (-1 if "dll&" in amplifier.source else -2)
    assert [(info.kind, info.sfreq) for info in driver.streams] == [("eeg", rate), ("aux", rate), ("markers", 0)]
    assert {channel.unit for channel in driver.streams[0].channels} == {"microvolts"}
    assert np.array_equal(got[0].samples, planted_eeg(640, range(count)))
    assert got.triggers == planted_triggers(640)
    assert got.reports == []


def test_the_windows_driver_is_shut_down_in_order_and_never_recalibrated(windows):
    open_device(windows.source + "&common=0&serial=ub-2016.05.45").close()
    assert windows.calls[-3:] == ["GT_Stop", "GT_ResetTransfer", "GT_CloseDevice"]
    assert not {"GT_Calibrate", "GT_SetScale"} & set(windows.calls)
    assert windows["reference"] == 0


def test_the_one_trigger_line_of_old_hardware_is_code_1_and_a_wrong_dll_is_named(windows):
    windows.set(hardware=2)
    with closing(open_device(windows.source)) as driver:
        windows.set(scans=256)
        got = Reading(driver).samples(256)
    assert got.triggers == [(20, "1"), (120, "1"), (220, "1")]
    assert "needs version 2" in got.event("version").message


def test_bytes_that_end_within_a_scan_wait_for_the_rest(tmp_path, monkeypatch):
    library = stand_in("gapi", tmp_path, monkeypatch)
    library.set(ragged=1)
    with closing(open_device(library.source)) as driver:
        got = Reading(driver)
        for count in (7, 8, 130):
            library.set(scans=count)
            got.samples(count)
    assert np.array_equal(got[0].samples, planted_eeg(130, range(16)))
    library.assert_left_clean()


@pytest.mark.parametrize("function", ["OpenDeviceEx", "SetSampleRate", "SetBipolar", "SetNotch", "Start", "GetData"])
def test_a_failure_while_opening_gives_the_dlls_code_and_releases_everything(windows, function):
    windows.fail(f"GT_{function}", 27)
    with pytest.raises(SourceError, match=r"gUSBamp\.dll could not .*\(error 27\)"):
        open_device(windows.source)


@pytest.mark.parametrize("function", ["OpenDevice", "SetConfiguration", "StartAcquisition"])
def test_a_failure_while_opening_gapi_names_the_call_and_releases_everything(tmp_path, monkeypatch, function):
    library = stand_in("gapi", tmp_path, monkeypatch)
    library.fail(f"GT_{function}")
    with pytest.raises(SourceError, match=f"GT_{function}"):
        open_device(library.source)
    library.assert_left_clean()


def test_a_failure_while_reading_comes_after_the_samples_before_it(amplifier):
    with closing(open_device(amplifier.source)) as driver:
        amplifier.set(scans=16)
        got = Reading(driver).samples(16)
        amplifier.fail("GT_GetData", -3)
        amplifier.set(scans=64)
        with pytest.raises(SourceError, match="error"):
            got.samples(64)
    assert np.array_equal(got[0].samples, planted_eeg(got.count(), range(16)))


def test_a_short_transfer_is_never_taken_for_samples(windows):
    with closing(open_device(windows.source)) as driver, pytest.raises(SourceError, match="bytes instead of 582"):
        windows.set(short_transfer=1, scans=8)
        Reading(driver).samples(1)


def test_an_amplifier_that_is_off_or_falls_silent_is_an_error(amplifier, monkeypatch):
    monkeypatch.setattr("drivers.devices.direct._SILENCE_SECONDS", 0.05)
    with closing(open_device(amplifier.source)) as driver, pytest.raises(SourceError, match="sent nothing"):
        Reading(driver).samples(1)
    amplifier.set(present=0)
    with pytest.raises(SourceError, match=r"No g\.USBamp is found"):
        open_device(amplifier.source)

"""What stands in for hardware: compiled libraries, loopback servers, and a reader that collects a driver's output."""

import ctypes
import logging
import os
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import bci
from drivers.address import Address
from drivers.core.base import take_reports
from drivers.core.recording import Stream
from drivers.devices.catalogue import opener

SOURCES = Path(__file__).parent / "standins"
PATIENCE = 30  # seconds before a test gives up; never what it measures


class StandIn:
    """A freshly compiled stand-in for a vendor's library.

    Its C file lists named values, the knobs. ``set`` changes them, and indexing reads them.
    """

    def __init__(self, folder, name, *defines):
        compiler = shutil.which("cc") or shutil.which("gcc")
        if not compiler:
            give_up = pytest.fail if os.environ.get("CI") else pytest.skip
            give_up("there is no C compiler for the stand-in libraries")
        self.path = str(folder / f"{name}{'.dll' if os.name == 'nt' else '.so'}")
        subprocess.run([compiler, "-shared", "-fPIC", *defines, "-o", self.path, SOURCES / f"{name}.c"], check=True)
        self._library = ctypes.CDLL(self.path)
        self._library.standin_get.restype = ctypes.c_double
        self._library.standin_calls.restype = ctypes.c_char_p
        self._library.standin_complaint.restype = ctypes.c_char_p

    def __getitem__(self, key):
        return self._library.standin_get(key.encode())

    def set(self, **knobs):
        for key, value in knobs.items():
            self._library.standin_set(key.encode(), ctypes.c_double(value))

    def fail(self, function="", code=0):
        """Make one of the vendor's functions fail with this error code."""
        self._library.standin_fail(function.encode(), code)

    @property
    def calls(self):
        """The names of the vendor's functions that were called, in order."""
        return self._library.standin_calls().decode().split()

    def assert_left_clean(self):
        """Check that no call broke the vendor's interface, and that nothing is left open."""
        assert self["misuse"] == 0, self._library.standin_complaint()
        assert self["open"] == 0


def planted_eeg(n_scans, inputs):
    """What the stand-ins' amplifiers acquire, in µV."""
    return (np.array(inputs) + 1) * 10 + np.arange(n_scans)[:, None] % 100 * 0.25 - 50


def planted_codes(n_scans):
    """The level of the stand-ins' trigger input: every 100 scans a pulse of 10, with codes from 1 to 7 in turn."""
    scans = np.arange(n_scans)
    is_high = (scans % 100 >= 20) & (scans % 100 < 30)
    return np.where(is_high, 1 + scans // 100 % 7, 0)


def planted_triggers(n_scans):
    """The (scan, marker) of each pulse in ``planted_codes``."""
    return [(scan, str(1 + scan // 100 % 7)) for scan in range(20, n_scans, 100)]


class Server:
    """Serves each connection on 127.0.0.1 with the next of ``scripts``, a function of the socket."""

    def __init__(self, *scripts):
        self._socket = socket.create_server(("127.0.0.1", 0))
        self._socket.settimeout(0.05)
        self.place = f"127.0.0.1:{self._socket.getsockname()[1]}"
        self.done = threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(list(scripts),))

    def _serve(self, scripts):
        with self._socket:
            while scripts and not self.done.is_set():
                with suppress(OSError), self._socket.accept()[0] as client:
                    client.settimeout(PATIENCE)
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    scripts.pop(0)(client)

    def record(self, source, path):
        """Record until each connection has been served and has ended."""
        stop = threading.Event()

        class StopWhenRefused(logging.Handler):
            """Ends the recording once the driver cannot connect again."""

            def emit(self, record):
                if record.getMessage().startswith("Waiting for"):  # the server has stopped listening
                    stop.set()

        handler = StopWhenRefused()
        logging.getLogger("bci").addHandler(handler)
        try:
            return bci.record(source, path, stop=stop, duration=PATIENCE)
        finally:
            logging.getLogger("bci").removeHandler(handler)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.done.set()
        self._thread.join()


def send_in_pieces(client, data, rng, longest):
    """Send the data in pieces of random size, up to ``longest`` bytes each."""
    start = 0
    while start < len(data):
        stop = start + int(rng.integers(1, longest + 1))
        client.sendall(data[start:stop])
        start = stop
        time.sleep(0)


def until_closed(client):
    """Wait until the client closes the connection, and return what it sent meanwhile."""
    return b"".join(iter(lambda: client.recv(4096), b""))


class Reading:
    """Reads a driver, and keeps all that it has given. Indexing gives one of its streams so far."""

    def __init__(self, driver):
        self.driver = driver
        self.chunks = []
        self.reports = []

    def until(self, done):
        """Read until ``done()`` is true."""
        deadline = time.monotonic() + PATIENCE
        while not done():
            assert time.monotonic() < deadline, (self.count(), self.reports)
            try:
                self.chunks += self.driver.read(0.02)
            finally:
                self.reports += take_reports(self.driver)
        return self

    def samples(self, count):
        """Read until the first stream has given ``count`` samples in all."""
        return self.until(lambda: self.count() >= count)

    def event(self, name):
        """Read until there is a report of this event, and return the first."""
        self.until(lambda: name in self.events)
        return self.reports[self.events.index(name)]

    def count(self):
        """The number of samples that the first stream has given."""
        return sum(len(chunk.stamps) for chunk in self.chunks if chunk.stream == 0)

    @property
    def events(self):
        return [report.event for report in self.reports]

    def __getitem__(self, index):
        info = self.driver.streams[index]
        chunks = [chunk for chunk in self.chunks if chunk.stream == index % len(self.driver.streams)]
        samples = np.concatenate([np.empty((0, info.n_channels), info.dtype), *(chunk.samples for chunk in chunks)])
        timestamps = np.concatenate([[], *(chunk.stamps + chunk.offset for chunk in chunks)])
        return Stream(info, samples, timestamps)

    @property
    def triggers(self):
        """The (sample index, marker) of each marker in the last stream."""
        return on_samples(self[0], self[-1])


def on_samples(signal, markers):
    """The (sample index, marker) of each marker, whose timestamp must be that of a sample."""
    indices = np.abs(signal.timestamps[:, None] - markers.timestamps).argmin(axis=0)
    np.testing.assert_allclose(signal.timestamps[indices], markers.timestamps, rtol=0, atol=1e-6)
    return list(zip(indices.tolist(), markers.samples[:, 0].tolist(), strict=True))


def open_device(source):
    """Open a built-in driver by its source string, without reconnection."""
    return opener(Address(source))()


def actiview_bytes(words):
    """Signed words (n_samples, n_channels) as ActiView sends them."""
    return b"".join(int(word & 0xFFFFFF).to_bytes(3, "little") for word in np.asarray(words, np.int64).flat)

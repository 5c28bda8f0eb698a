"""What stands in for hardware: compiled libraries, loopback servers, and a way to read a driver dry."""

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
    """A freshly compiled library, with the knobs that its source file lists."""

    def __init__(self, folder, name, *defines):
        if not (compiler := shutil.which("cc") or shutil.which("gcc")):
            (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no C compiler for the stand-in libraries")
        self.path = str(folder / f"{name}{'.dll' if os.name == 'nt' else '.so'}")
        subprocess.run([compiler, "-shared", "-fPIC", *defines, "-o", self.path, SOURCES / f"{name}.c"], check=True)
        self._library = library = ctypes.CDLL(self.path)
        library.standin_get.restype = ctypes.c_double
        library.standin_calls.restype = library.standin_complaint.restype = ctypes.c_char_p

    def __getitem__(self, key):
        return self._library.standin_get(key.encode())

    def set(self, **knobs):
        for key, value in knobs.items():
            self._library.standin_set(key.encode(), ctypes.c_double(value))

    def fail(self, function="", code=0):
        self._library.standin_fail(function.encode(), code)

    @property
    def calls(self):
        return self._library.standin_calls().decode().split()

    def assert_left_clean(self):
        assert self["misuse"] == 0, self._library.standin_complaint()
        assert self["open"] == 0


def planted_eeg(n_scans, inputs):
    """What the stand-ins' amplifiers acquire, in µV."""
    return (np.array(inputs) + 1) * 10 + np.arange(n_scans)[:, None] % 100 * 0.25 - 50


def planted_triggers(n_scans):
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

        class Watch(logging.Handler):
            def emit(self, record):
                if record.getMessage().startswith("Waiting for"):  # the server has stopped listening
                    stop.set()

        logging.getLogger("bci").addHandler(watch := Watch())
        try:
            return bci.record(source, path, stop=stop, duration=PATIENCE)
        finally:
            logging.getLogger("bci").removeHandler(watch)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.done.set()
        self._thread.join()


def send_in_pieces(client, data, rng, longest):
    at = 0
    while at < len(data):
        client.sendall(data[at : (at := at + int(rng.integers(1, longest + 1)))])
        time.sleep(0)


def until_closed(client):
    """What the client still sends."""
    return b"".join(iter(lambda: client.recv(4096), b""))


class Reading:
    """Everything that a driver has given so far."""

    def __init__(self, driver):
        self.driver, self.chunks, self.reports = driver, [], []

    def until(self, done):
        deadline = time.monotonic() + PATIENCE
        while not done():
            assert time.monotonic() < deadline, (self.count(), self.reports)
            try:
                self.chunks += self.driver.read(0.02)
            finally:
                self.reports += take_reports(self.driver)
        return self

    def samples(self, count):
        return self.until(lambda: self.count() >= count)

    def event(self, name):
        self.until(lambda: name in self.events)
        return self.reports[self.events.index(name)]

    def count(self):
        return sum(len(chunk.stamps) for chunk in self.chunks if chunk.stream == 0)

    @property
    def events(self):
        return [report.event for report in self.reports]

    def __getitem__(self, index):
        info = self.driver.streams[index]
        own = [chunk for chunk in self.chunks if chunk.stream == index % len(self.driver.streams)]
        samples = np.concatenate([np.empty((0, info.n_channels), info.dtype), *(chunk.samples for chunk in own)])
        return Stream(info, samples, np.concatenate([[], *(chunk.stamps + chunk.offset for chunk in own)]))

    @property
    def triggers(self):
        return on_samples(self[0], self[-1])


def on_samples(signal, markers):
    """Each marker with the index of the sample whose stamp it has."""
    at = np.abs(signal.timestamps[:, None] - markers.timestamps).argmin(axis=0)
    np.testing.assert_allclose(signal.timestamps[at], markers.timestamps, rtol=0, atol=1e-6)
    return list(zip(at.tolist(), markers.samples[:, 0].tolist(), strict=True))


def open_device(source):
    return opener(Address(source))()


def actiview_bytes(words):
    """Signed words (n_samples, n_channels) as ActiView sends them."""
    return b"".join(int(word & 0xFFFFFF).to_bytes(3, "little") for word in np.asarray(words, np.int64).flat)

"""Other programs' LSL streams, live on the loopback interface or as LabRecorder would have stored them."""

import struct
import threading
import time
from contextlib import closing, contextmanager

import numpy as np

from bci.live.sources import open_sources, plan_sources
from drivers.core.clock import WallClock
from drivers.lsl.inlet import subscribe
from drivers.lsl.library import load
from tests.support.peers import PATIENCE

FORMATS = {"float32": "<f4", "double64": "<f8", "int32": "<i4"}


def header(name, kind="EEG", count=2, rate=100, form="float32", source_id="", channels=()):
    """A pylsl stream description. Each of ``channels`` is a dict of its XML fields."""
    info = load().StreamInfo(name, kind, len(channels) or count, rate, form, source_id)
    nodes = info.desc().append_child("channels")
    for fields in channels:
        node = nodes.append_child("channel")
        for tag, value in fields.items():
            node.append_child_value(tag, str(value))
    return info


def outlet(*arguments, **keywords):
    """A pylsl outlet, from the arguments of ``header``."""
    return load().StreamOutlet(header(*arguments, **keywords))


def labelled(names, kind="EEG", unit="microvolts"):
    """The ``channels`` of a ``header``, all of one type and unit."""
    return [{"label": name, "type": kind, "unit": unit} for name in names]


@contextmanager
def in_background(work):
    """Run ``work(stop)`` on a thread until the block ends."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def connected(source, notes=None):
    """The subscribed drivers of one source, the signal's first."""
    plan = plan_sources([source], WallClock(), False)
    drivers, _ = open_sources(
        plan, WallClock(), [], [] if notes is None else notes, wait=PATIENCE, network=False, stop=threading.Event()
    )
    subscribe(drivers)
    with closing(drivers[0]), closing(drivers[-1]):
        yield drivers


def send_when_read(sender, samples, stop):
    """Wait for a reader, and send all samples at once, timed as if the last had just been taken."""
    while not stop.is_set():
        if sender.wait_for_consumers(0.05):
            sender.push_chunk(samples)
            return


def pace(stop, sfreq, push):
    """Call ``push(start, stop)`` with the indices of the samples that are due, in real time."""
    start = time.perf_counter()
    sent = 0
    while not stop.wait(0.02):
        due = int((time.perf_counter() - start) * sfreq)
        if due > sent:
            push(sent, due)
            sent = due


def foreign_xdf(path, *streams):
    """Write an XDF file as LabRecorder would. Each stream is (header, samples, timestamps)."""

    def chunk(tag, body):
        return struct.pack("<BIH", 4, len(body) + 2, tag) + body

    def values(row, form):
        if form == "string":
            return b"".join(struct.pack("<BB", 1, len(text)) + text.encode() for text in row)
        return np.asarray(row, FORMATS[form]).tobytes()

    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (info, samples, timestamps) in enumerate(streams, 1):
        form = info.as_xml().partition("<channel_format>")[2].partition("<")[0]
        rows = b"".join(
            struct.pack("<Bd", 8, timestamp) + values(row, form)
            for row, timestamp in zip(samples, timestamps, strict=True)
        )
        stream_id = struct.pack("<I", number)
        parts += [
            chunk(2, stream_id + info.as_xml().encode()),
            chunk(3, stream_id + struct.pack("<BI", 4, len(timestamps)) + rows),
        ]
        parts += [chunk(4, stream_id + struct.pack("<dd", timestamp, 0)) for timestamp in (0, 1)]
    path.write_bytes(b"".join(parts))
    return path

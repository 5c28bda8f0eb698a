"""A live decode during which the process that sends one modality is killed and started again."""

import socket
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

import bci
from drivers.files import read_recording
from drivers.xdf.writer import write_recording

CASES = {"EEG over LSL": "eeg", "fNIRS over LSL": "fnirs", "EEG from ActiView": "eeg"}  # and whose sender is killed
DEAD_SECONDS = 2.0


class Sender:
    """A Python process that sends one modality, and can be killed and started again."""

    def __init__(self, *arguments: str | Path) -> None:
        self._command = [sys.executable, *map(str, arguments)]
        self.start()

    def start(self) -> None:
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()


class Outage(NamedTuple):
    """How the decoder came through the death of one sender."""

    flagged_after: float  # real seconds from the kill to the first decision that leaves the modality out
    fused_after: float  # from starting the sender again to the first decision that uses both
    oldest: float  # the age of a modality's newest sample, at most, in the decisions that use it
    n_alone: int  # decisions by the other modality in between
    n_mismatches: int


def prepare(folder: Path) -> None:
    """Write a model, a file for each modality's sender, and the montage that names ActiView's channels."""
    calibration = bci.record("sim?skill=3", folder / "all.xdf", speed=100, duration=300)["recording"]
    bci.train(calibration, "left,right", folder / "model", fnirs_window=(4, 5))
    for stream in read_recording(calibration).streams[:2]:
        write_recording(folder / f"{stream.info.kind}.xdf", [stream], [])
        if stream.info.kind == "eeg":
            np.save(folder / "words.npy", np.rint(stream.samples * 32).astype("<i4"))
            (folder / "cap.txt").write_text("\n".join(channel.name for channel in stream.info.channels))


def _serve_as_actiview(folder: Path, port: int) -> None:
    words = np.load(folder / "words.npy")
    with socket.create_server(("127.0.0.1", port)) as server, server.accept()[0] as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        start = time.perf_counter()
        for first in range(0, len(words), 8):
            time.sleep(max(start + (first + 8) / 256 - time.perf_counter(), 0))
            three_bytes_each = words[first : first + 8].view(np.uint8).reshape(-1, 4)[:, :3]
            client.sendall(three_bytes_each.tobytes())


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _oldest(decisions: Sequence[bci.Decision], path: Path) -> float:
    timestamps = {str(stream.info.kind): stream.timestamps for stream in read_recording(path).streams}
    ages = []
    for decision in decisions:
        ages += [decision.time - timestamps[used][decision.seen[used] - 1] for used in decision.modalities]
    return float(max(ages))


def _is_made_without(decision: bci.Decision, modality: str) -> bool:
    return f"{modality}:stale" in decision.flags and decision.label is not None and modality not in decision.modalities


def outage(folder: Path, case: str, path: Path) -> Outage:
    """Kill the sender once both modalities are fused, start it again, and decode until they are fused once more."""
    modality = CASES[case]
    stop = threading.Event()
    decisions: list[bci.Decision] = []
    moments: dict[str, float] = {}
    name = f"recovery-{_free_port()}"
    arguments: dict[str, list[str | Path]] = {
        kind: ["-m", "bci", "stream", folder / f"{kind}.xdf", "--name", f"{name}{kind}"] for kind in ("eeg", "fnirs")
    }
    sources = [f"lsl:{name}{kind}" for kind in arguments]
    montage = []
    if "ActiView" in case:
        port = _free_port()
        n_channels = np.load(folder / "words.npy").shape[1]
        arguments["eeg"] = ["-m", __name__, folder, str(port)]
        montage = [folder / "cap.txt"]
        sources[0] = f"biosemi://127.0.0.1:{port}?channels={n_channels}&cap={n_channels}&rate=256&status=0"

    def watch(decision: bci.Decision) -> None:
        decisions.append(decision)
        now = time.perf_counter()
        fused = len(decision.modalities) == 2
        if "killed" not in moments:
            if fused:
                moments["killed"] = now
                senders[modality].close()
        elif "flagged" not in moments:
            if f"{modality}:stale" in decision.flags:
                moments["flagged"] = now
        elif "started" not in moments:
            if now - moments["killed"] > DEAD_SECONDS:
                moments["started"] = now
                senders[modality].start()
        elif fused:
            moments.setdefault("fused", now)
            stop.set()

    with ExitStack() as stack:
        senders = {kind: stack.enter_context(closing(Sender(*arguments[kind]))) for kind in arguments}
        bci.decode(
            folder / "model", sources, montage=montage, record=path, on_decision=watch, stop=stop, wait=60, duration=90
        )
    if "fused" not in moments:
        raise RuntimeError(f"{case}: only got as far as {list(moments)}")
    return Outage(
        flagged_after=moments["flagged"] - moments["killed"],
        fused_after=moments["fused"] - moments["started"],
        oldest=_oldest(decisions, path),
        n_alone=sum(_is_made_without(decision, modality) for decision in decisions),
        n_mismatches=bci.replay(path, folder / "model", verify=True, exact=True)["n_mismatches"],
    )


if __name__ == "__main__":
    _serve_as_actiview(Path(sys.argv[1]), int(sys.argv[2]))

"""Measuring what a child process uses."""

import subprocess
import time
from contextlib import suppress

import psutil

from benchmarks.common import cpu_seconds


def watch_to_end(process: subprocess.Popen[bytes]) -> tuple[float, int]:
    """Wait for a process to end, and give its CPU seconds and its peak resident memory in bytes."""
    cpu_used = 0.0
    peak_bytes = 0
    watched = psutil.Process(process.pid)
    while process.poll() is None:
        with suppress(psutil.Error):
            cpu_used = cpu_seconds(watched)
            peak_bytes = max(peak_bytes, watched.memory_info().rss)
        time.sleep(0.02)
    return cpu_used, peak_bytes

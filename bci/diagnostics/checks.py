"""The checks of ``bci doctor``. No dependency is imported at the top, since any of them may be what is broken."""

import json
import os
import platform
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import suppress

from bci.results import Check
from bci.ui import window_obstacle
from bci.ui.sound.speech import ADVICE, engine

_IMPORTS = """
import importlib, importlib.metadata, json, sys
for package, module in json.loads(sys.argv[1]).items():
    try:
        importlib.import_module(module)
        print(json.dumps([package, True, importlib.metadata.version(package)]), flush=True)
    except Exception as error:
        print(json.dumps([package, False, f"{type(error).__name__}: {error}"]), flush=True)
"""
_SOUND = "import sounddevice; print(sounddevice.query_devices(kind='output')['name'])"
_LSL_PORTS = range(16572, 16604)
_IS_LINUX = sys.platform == "linux"


def _check(group: str, name: str, ok: bool, detail: str, fix: str, *, required: bool = False) -> Check:
    detail = " ".join(detail.split())
    return {"group": group, "name": name, "ok": ok, "required": required, "detail": detail, "fix": None if ok else fix}


def _reinstall(package: str) -> str:
    return f"Run: python -m pip install --force-reinstall {package}"


def _run_python(*arguments: str) -> tuple[bool, str, str]:
    """Run code in a process of its own, which a broken library is free to take down.

    Returns whether it succeeded, what it printed, and the last line of its errors.
    """
    try:
        done = subprocess.run([sys.executable, "-P", "-c", *arguments], capture_output=True, timeout=120, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, "", str(error)
    errors = done.stderr.decode(errors="replace").strip().splitlines()
    last_error = errors[-1] if errors else "its process died"
    return done.returncode == 0, done.stdout.decode(errors="replace"), last_error


def python() -> Check:
    """Check that this is a 64-bit Python."""
    bits = 64 if sys.maxsize > 2**32 else 32
    detail = f"{platform.python_version()}, {bits}-bit, on {platform.system()}"
    return _check("libraries", "python", bits == 64, detail, "Install a 64-bit Python.", required=True)


def packages(required: Mapping[str, str], optional: Mapping[str, Mapping[str, str]]) -> Iterator[Check]:
    """Check that packages can be imported.

    ``required`` maps each package to the module to import, and ``optional`` holds more of those by the checks' group.
    """
    unchecked = dict(required)
    group_of: dict[str, str] = {}
    for group, modules in optional.items():
        unchecked |= modules
        group_of |= dict.fromkeys(modules, group)
    while unchecked:
        _, printed, error = _run_python(_IMPORTS, json.dumps(unchecked))
        results = [json.loads(line) for line in printed.splitlines() if line.startswith('["')]
        if len(results) < len(unchecked):  # the next one killed the process; another goes on with the rest
            culprit = list(unchecked)[len(results)]
            results.append([culprit, False, error])
        for package, ok, detail in results:
            del unchecked[package]
            group = group_of.get(package, "libraries")
            yield _check(group, package, ok, detail, _reinstall(package), required=package in required)


def optional_package(group: str, name: str, package: str) -> Check:
    """Check that a package can be imported that only the feature ``name`` needs."""
    ok, printed, error = _run_python(f"import {package}; print('{package}', {package}.__version__)")
    return _check(group, name, ok, printed if ok else error, _reinstall(package))


def vendor_libraries() -> Iterator[Check]:
    """Check that the library of each device that needs one can be loaded."""
    from drivers.core.errors import SourceError
    from drivers.devices.catalogue import DEVICES, load
    from drivers.devices.library import LibraryError

    for name, device in DEVICES.items():
        if not device.library:
            continue
        library = load(device.library).LIBRARY
        try:
            library.load()
            detail = f"SDK build {load('eego.sdk:Sdk')().version}" if name == "eego" else "loads"
            yield _check("vendor libraries", name, True, f"{library.title}: {detail}", "")
        except LibraryError as error:
            yield _check("vendor libraries", name, False, error.cause, library.advice)
        except SourceError as error:
            yield _check("vendor libraries", name, False, str(error), "See docs/devices/eego.md.")


def serial_ports() -> Iterator[Check]:
    """Check the access to each serial port. None is opened: that alone can send a trigger, or reset a box."""
    from drivers.triggers import output

    ports = output.serial_ports()
    if not ports:
        yield _check("ports", "serial", False, "none is found", "For a trigger box, plug it in and install its driver.")
    for port in ports:
        is_usable = sys.platform == "win32" or os.access(port["port"], os.R_OK | os.W_OK)
        detail = port["description"] if is_usable else f"{port['description']}; no access"
        fix = "Join the port's group, as with 'sudo usermod -aG dialout $USER', and log in again."
        yield _check("ports", port["port"], is_usable, detail, fix)


def lsl_ports() -> Check:
    """Check that enough of the TCP ports that LSL uses are free."""
    n_free = 0
    for port in _LSL_PORTS:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            n_free += 1
    detail = (
        f"{n_free} of TCP {_LSL_PORTS[0]}-{_LSL_PORTS[-1]} free; between machines, open these (and UDP) and UDP 16571"
    )
    return _check("ports", "LSL", n_free >= 4, detail, "Close LSL programs that are no longer needed.")


def current_folder() -> Check:
    """Check that a file can be written in the current folder."""
    fix = "Change to a folder of your own before recording."
    try:
        with tempfile.TemporaryFile(dir="."):
            return _check("disk", "this folder", True, "can be written", fix)
    except OSError as error:
        return _check("disk", "this folder", False, f"cannot be written: {error.strerror}", fix)


def display() -> Check:
    """Check that Qt can open a window."""
    obstacle = window_obstacle()
    fix = "Reinstall PySide6-Essentials."
    if obstacle and "no display" in obstacle:
        fix = "Run this on a desktop. Recording and decoding need no window."
    elif _IS_LINUX:
        fix = "On Debian and Ubuntu, run: sudo apt install libxcb-cursor0 libegl1 libxkbcommon-x11-0"
    return _check("display", "window", obstacle is None, obstacle or "Qt opens one", fix)


def sound_output() -> Check:
    """Check that there is a default sound output."""
    ok, printed, error = _run_python(_SOUND)
    fix = "Connect speakers or headphones, and make them the system's default output."
    if "PortAudio library" in error and _IS_LINUX:
        fix = "On Debian and Ubuntu, run: sudo apt install libportaudio2"
    elif "PortAudio library" in error or "ModuleNotFound" in error:
        fix = _reinstall("sounddevice")
    return _check("sound", "output", ok, printed if ok else error, fix)


def speech() -> Check:
    """Check that there is a speech engine."""
    program = engine()
    return _check("sound", "speech", program is not None, program or "no speech engine is found", ADVICE)

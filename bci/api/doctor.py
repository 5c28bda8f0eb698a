"""``bci doctor``. It imports no dependency itself, since any of them may be what is broken."""

import json
import os
import platform
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from bci.ui import window_obstacle
from bci.ui.sound.speech import ADVICE, engine

_PACKAGES = {
    "numpy": "numpy",
    "scipy": "scipy.signal",
    "llvmlite": "llvmlite.binding",
    "numba": "numba",
    "joblib": "joblib",
    "scikit-learn": "sklearn",
    "mne": "mne",
    "pyxdf": "pyxdf",
    "h5py": "h5py",
    "antio": "antio",
    "pyserial": "serial.tools.list_ports",
    "pylsl": "pylsl",
    "matplotlib": "matplotlib",
    "jinja2": "jinja2",
    "pydantic": "pydantic",
    "tomli-w": "tomli_w",
    "rich": "rich",
    "threadpoolctl": "threadpoolctl",
}
# What only some commands need, by the group of its check.
_OPTIONAL = {
    "export": {"edfio": "edfio", "pybv": "pybv", "mne-bids": "mne_bids"},
    "analyses": {"PyWavelets": "pywt", "tensorly": "tensorly.decomposition"},
}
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

Check = dict[str, Any]


def _check(group: str, name: str, ok: bool, detail: str, fix: str, *, required: bool = False) -> Check:
    detail = " ".join(detail.split())
    return {"group": group, "name": name, "ok": ok, "required": required, "detail": detail, "fix": None if ok else fix}


def _python(*arguments: str) -> tuple[bool, str, str]:
    """Run code in a process of its own, which a broken library is free to take down."""
    try:
        done = subprocess.run([sys.executable, "-P", "-c", *arguments], capture_output=True, timeout=120, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, "", str(error)
    errors = done.stderr.decode(errors="replace").strip().splitlines()
    return done.returncode == 0, done.stdout.decode(errors="replace"), errors[-1] if errors else "its process died"


def _packages() -> Iterator[Check]:
    groups = {package: group for group, own in _OPTIONAL.items() for package in own}
    left = _PACKAGES | {package: module for own in _OPTIONAL.values() for package, module in own.items()}
    while left:
        _, printed, error = _python(_IMPORTS, json.dumps(left))
        results = [json.loads(line) for line in printed.splitlines() if line.startswith('["')]
        if len(results) < len(left):
            results.append([list(left)[len(results)], False, error])
        for package, ok, detail in results:
            del left[package]
            fix = f"Run: python -m pip install --force-reinstall {package}"
            yield _check(groups.get(package, "libraries"), package, ok, detail, fix, required=package in _PACKAGES)


def _vendors() -> Iterator[Check]:
    from drivers.core.errors import SourceError
    from drivers.devices.catalogue import DEVICES, load

    for device, library in ((name, load(known.library).LIBRARY) for name, known in DEVICES.items() if known.library):
        try:
            library.load()
            detail = f"SDK build {load('eego.sdk:Sdk')().version}" if device == "eego" else "loads"
            yield _check("vendor libraries", device, True, f"{library.title}: {detail}", "")
        except SourceError as error:
            cause = str(error).partition(f" {library.advice}")[0]
            yield _check(
                "vendor libraries",
                device,
                False,
                cause,
                library.advice if library.advice in str(error) else "See docs/devices/eego.md.",
            )


def _serial_ports() -> Iterator[Check]:
    from drivers.triggers.output import serial_ports

    ports = serial_ports()
    if not ports:
        yield _check("ports", "serial", False, "none is found", "For a trigger box, plug it in and install its driver.")
    for port in ports:  # none is opened: that alone can send a trigger, or reset a box
        usable = sys.platform == "win32" or os.access(port["port"], os.R_OK | os.W_OK)
        fix = "Join the port's group, as with 'sudo usermod -aG dialout $USER', and log in again."
        yield _check("ports", port["port"], usable, port["description"] + ("" if usable else "; no access"), fix)


def _lsl_ports() -> Check:
    free = 0
    for port in _LSL_PORTS:
        with suppress(OSError), socket.socket() as probe:
            probe.bind(("127.0.0.1", port))
            free += 1
    detail = (
        f"{free} of TCP {_LSL_PORTS[0]}-{_LSL_PORTS[-1]} free; between machines, open these (and UDP) and UDP 16571"
    )
    return _check("ports", "LSL", free >= 4, detail, "Close LSL programs that are no longer needed.")


def _folder() -> Check:
    try:
        with tempfile.TemporaryFile(dir="."):
            ok, detail = True, "can be written"
    except OSError as error:
        ok, detail = False, f"cannot be written: {error.strerror}"
    return _check("disk", "this folder", ok, detail, "Change to a folder of your own before recording.")


def _display() -> Check:
    obstacle = window_obstacle()
    fix = "Reinstall PySide6-Essentials."
    if obstacle and "no display" in obstacle:
        fix = "Run this on a desktop. Recording and decoding need no window."
    elif _IS_LINUX:
        fix = "On Debian and Ubuntu, run: sudo apt install libxcb-cursor0 libegl1 libxkbcommon-x11-0"
    return _check("display", "window", obstacle is None, obstacle or "Qt opens one", fix)


def _sound() -> Check:
    ok, printed, error = _python(_SOUND)
    fix = "Connect speakers or headphones, and make them the system's default output."
    if "PortAudio library" in error and _IS_LINUX:
        fix = "On Debian and Ubuntu, run: sudo apt install libportaudio2"
    elif "PortAudio library" in error or "ModuleNotFound" in error:
        fix = "Run: python -m pip install --force-reinstall sounddevice"
    return _check("sound", "output", ok, printed if ok else error, fix)


def _speech() -> Check:
    program = engine()
    return _check("sound", "speech", program is not None, program or "no speech engine is found", ADVICE)


def _optional(group: str, name: str, package: str) -> Check:
    ok, printed, error = _python(f"import {package}; print('{package}', {package}.__version__)")
    return _check(group, name, ok, printed if ok else error, f"Run: python -m pip install --force-reinstall {package}")


def doctor() -> dict[str, Any]:
    """Check libraries, ports, display and sound. Each of the ``checks`` that fails has its ``fix``.

    ``ok`` is false only if something is broken that every use needs.
    """
    about = f"{platform.python_version()}, {'64' if sys.maxsize > 2**32 else '32'}-bit, on {platform.system()}"
    checks = [_check("libraries", "python", sys.maxsize > 2**32, about, "Install a 64-bit Python.", required=True)]
    checks += _packages()
    working = {check["name"] for check in checks if check["ok"]}
    checks += _vendors() if "numpy" in working else []
    checks += _serial_ports() if {"numpy", "pyserial"} <= working else []
    checks += [_lsl_ports(), _folder(), _display(), _optional("display", "console", "pyqtgraph")]
    checks += [_sound(), _speech(), _optional("sound", "files", "av")]
    return {"ok": all(check["ok"] for check in checks if check["required"]), "checks": checks, "notes": []}

"""The system's speech engine, which speaks into a WAV file. The words reach it as a file, never as a command."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from bci.errors import InputError

_SYSTEM_ENGINES = {"win32": "powershell", "darwin": "say"}
_POWERSHELL_SCRIPT = (
    "$ErrorActionPreference = 'Stop'; Add-Type -AssemblyName System.Speech; "
    "$s = New-Object System.Speech.Synthesis.SpeechSynthesizer; "
    "if ($env:BCI_VOICE) { $s.SelectVoice($env:BCI_VOICE) }; $s.SetOutputToWaveFile($env:BCI_WAV); "
    "$s.Speak([IO.File]::ReadAllText($env:BCI_WORDS)); $s.Dispose()"
)
ADVICE = "Install espeak-ng (on Debian and Ubuntu: sudo apt install espeak-ng), or use sound files instead."


def engine() -> str | None:
    """The path of this machine's speech program, or None. The operating system's comes before eSpeak."""
    names = ["espeak-ng", "espeak"]
    if sys.platform in _SYSTEM_ENGINES:
        names.insert(0, _SYSTEM_ENGINES[sys.platform])
    for name in names:
        if path := shutil.which(name):
            return path
    return None


def _without_commands(text: str) -> str:
    """``text`` without control characters and doubled brackets, which an engine would take for commands."""
    text = re.sub(r"[\x00-\x08\x0e-\x1f]", " ", text)
    return re.sub(r"\[(?=\[)", "[ ", text)


def _arguments(engine_name: str, voice: str | None, text_file: Path, wav: Path) -> list[str]:
    """The engine's command-line arguments. PowerShell's script reads its own from the environment."""
    if engine_name == "powershell":
        return ["-NoProfile", "-NonInteractive", "-Command", _POWERSHELL_SCRIPT]
    voice_arguments = ["-v", voice] if voice else []
    if engine_name == "say":
        return [*voice_arguments, "-f", str(text_file), "-o", str(wav), "--data-format=LEI16@22050"]
    return [*voice_arguments, "-b", "1", "-f", str(text_file), "-w", str(wav)]


def speak(text: str, voice: str | None, folder: Path) -> Path:
    """Have the engine say ``text`` into a WAV file in ``folder``, and return that file's path."""
    program = engine()
    if program is None:
        raise InputError(f"The session has spoken prompts, and there is no speech engine. {ADVICE}")
    text_file = folder / "words.txt"
    text_file.write_text(_without_commands(text), "utf-8")
    wav = folder / "speech.wav"
    wav.unlink(missing_ok=True)
    name = Path(program).stem.lower()
    command = [program, *_arguments(name, voice, text_file, wav)]
    environment = os.environ | {"BCI_VOICE": voice or "", "BCI_WORDS": str(text_file), "BCI_WAV": str(wav)}
    try:
        process = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=environment, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise InputError(f"The speech engine '{program}' failed: {error}. {ADVICE}") from None
    if process.returncode or not wav.exists():
        cause = " ".join(process.stderr.decode(errors="replace").split())[:200].rstrip(".")
        raise InputError(f"The speech engine '{name}' did not say '{text[:40]}': {cause}. Check sound.voice.")
    return wav

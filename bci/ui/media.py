"""Opening the user's sound and video files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bci.errors import InputError


@contextmanager
def open_media(file: str, what: str) -> Iterator[Any]:
    """Open a sound or video file as a PyAV container. An error says that it cannot be read as ``what``.

    A playlist that names another machine is refused, not followed.
    """
    import av

    try:
        with Path(file).open("rb") as data, av.open(data, "r", options={"protocol_whitelist": "none"}) as container:
            yield container
    except (av.FFmpegError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"'{file}' cannot be read as {what}: {cause}. Convert it to a usual format.") from None

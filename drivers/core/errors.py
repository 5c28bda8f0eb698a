"""The errors this package raises for bad input."""


class SourceError(ValueError):
    """A file, stream or montage cannot be used. The message names the cause and the next step."""


class Unreachable(SourceError):
    """A source is not there yet, and may be in a moment."""

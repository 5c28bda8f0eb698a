"""The one error this package raises for bad input."""


class SourceError(ValueError):
    """A file, stream or montage cannot be used. The message names the cause and the next step."""

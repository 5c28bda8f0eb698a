"""The error that callers see for bad input."""


class InputError(ValueError):
    """A file, stream, model or argument cannot be used. The message names the cause and the next step."""

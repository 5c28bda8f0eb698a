"""Arrays in, probabilities out. Internal: use the functions of ``bci``."""

__all__: list[str] = []

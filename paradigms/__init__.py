"""What the person is asked to do. Internal: use the functions of ``bci``."""

__all__: list[str] = []

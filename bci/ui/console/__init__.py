"""The operator's console, in a process of its own."""

"""The participant's window, in a process of its own."""

"""One module per command, each with the function that ``bci`` exports for it."""

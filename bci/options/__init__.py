"""The definition of every option, and which command takes which. ``bci --help`` reads these, so they load no NumPy."""

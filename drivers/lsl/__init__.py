"""Lab Streaming Layer. pylsl is reached only through ``library.load``, which configures it first."""

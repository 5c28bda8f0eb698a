"""When each sample was taken: smoothing stamps, making them, and bringing clocks together."""

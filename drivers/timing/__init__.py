"""When each sample was taken: making and smoothing timestamps, and aligning clocks."""

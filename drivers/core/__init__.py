"""What every source shares: the driver interface, streams, ring buffers, clocks and recordings."""

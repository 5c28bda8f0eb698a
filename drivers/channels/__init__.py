"""What each channel is: its name, type and unit, from a sender's header or a montage."""

"""Work on whole recordings: reading the log, smoothing timestamps, aligning several, and preparing an export."""

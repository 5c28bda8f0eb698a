"""What is done with a whole recording: reading its log, one timeline, aligning and exporting."""

"""The one engine: samples and markers in, decisions out. It has no clock and no thread."""

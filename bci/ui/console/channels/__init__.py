"""The console's account of the electrodes and optical pairs: their maps, their list, and the line on their faults."""

"""The guard ahead of the EEG front ends: it finds electrodes that fail, and estimates them from the others."""

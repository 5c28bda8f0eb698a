"""Sending trigger codes and synchronisation pulses."""

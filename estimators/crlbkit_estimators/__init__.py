"""Estimators of a sawtooth's offset, frequency and phase."""

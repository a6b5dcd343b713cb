"""Bounds as numbers: evaluation, identifiability and planning."""

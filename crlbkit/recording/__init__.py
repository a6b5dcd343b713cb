"""Measured records: reading them, fitting them and judging the fit."""

"""Fitting a measured sawtooth, and judging the fit."""

"""Formulas as numbers: in float64 with a bound on the rounding error, and in ball arithmetic."""

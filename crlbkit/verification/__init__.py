"""Checks of formulas: ours, the paper's and the user's."""

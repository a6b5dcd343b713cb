"""Checks of formulas by routes that share no code with them, and users' claims."""

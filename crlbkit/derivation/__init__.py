"""Derivations written out, as text and as code."""

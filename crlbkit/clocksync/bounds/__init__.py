"""The exact bound of the sawtooth, and the bounds of the link with its wraps removed."""

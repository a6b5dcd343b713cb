"""The link, its parameter maps and its simulation."""

"""Model files, and the catalogue of them."""

"""The link's equations, its line and the sawtooth's density, in SymPy."""

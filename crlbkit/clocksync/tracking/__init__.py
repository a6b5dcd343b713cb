"""Following a sawtooth whose frequency drifts, on a baseline that moves."""

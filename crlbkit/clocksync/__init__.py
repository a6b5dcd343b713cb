"""Clock synchronisation and ranging from sawtooth round-trip times: the toolkit's application."""

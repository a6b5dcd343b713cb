"""The posterior and the global maximum of the sawtooth's likelihood. Start at `link_search`."""

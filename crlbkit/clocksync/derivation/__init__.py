"""The written derivations of the clock models, and the code that is generated from them."""

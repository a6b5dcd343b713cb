"""The noise families, a file each. `family` says what one must give, and `registry` lists them."""

"""The algebra: models, Fisher information, sums and rates. It knows nothing of clocks."""

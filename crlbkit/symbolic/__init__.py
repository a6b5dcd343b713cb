"""The algebra: models, Fisher information, sums and rates."""

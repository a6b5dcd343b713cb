"""The public functions. Each looks up a model's provider and runs the stages in order."""

"""The built-in models and the reader of model files."""

"""Model providers: all that the jobs need of a model, whether it is a file or built in."""

"""Monte Carlo studies: what to run, running it, and what came out."""

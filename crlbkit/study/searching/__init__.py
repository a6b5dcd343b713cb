"""The posterior and the global maximum likelihood of a model that is written as formulas.

Start at `model_search.py`. A grid over the prior (`resolution.py`, `scan.py`) finds the peaks of
the likelihood, `modes.py` and `cross_entropy.py` follow each to its top, and `importance.py`
weighs the posterior with points from both (`proposal.py`). `maximum.py` picks the highest top. No
step uses a derivative.
"""

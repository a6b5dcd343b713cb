"""Fitting a measured sawtooth, and judging the fit.

`fit` is the whole job. `fitter` runs the estimator with the user's `known_values`, and `diagnosis`
tests the residuals. `record_fit` is the result, and `page` draws it.
"""

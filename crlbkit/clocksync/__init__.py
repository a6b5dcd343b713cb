"""Clock synchronisation and ranging from sawtooth round-trip times: the toolkit's application.

Start with `link`, which has the model, and `bounds`. The toolkit reaches this package only through
`providers`. `symbolic` and `derivation` make the formulas in `crlbkit.generated`, and
`verification` checks them. `simulation`, the two scenarios and `reporting` serve studies, and
`fitting` serves measured records. The estimators return `estimator_results`, and share `screening`
and `trust`.
"""

"""The Cramér–Rao bounds of the three clock models, as numbers.

`exact_bound` is that of the sawtooth. It inverts `record_information`, which is a sum of
`sample_information`. `unwrapped_bound` and `line_bound` are the paper's closed forms.
"""

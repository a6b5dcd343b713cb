"""Following a sawtooth whose frequency drifts, on a baseline that moves.

`tracker` is the whole job. `unwrapping` counts the wraps. Given the counts, `smoother` is a Kalman
smoother of baseline and phase, `constraints` tells the two apart by where the wraps fall, and
`learning` finds the height and the variances. `band` says how well the baseline is known, and
`recipe` simulates records.
"""

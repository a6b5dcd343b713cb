"""Whether a record holds a steady sawtooth, a drifting one, or none.

`verdict` decides. `rivals` compares a steady fit with other waveforms and with coloured noise,
`residuals` tests it for drift, and `jumps` finds a sawtooth and its height without a fit.
"""

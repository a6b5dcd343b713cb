"""The Ziv–Zakai bound on the mean squared error, for unknowns that are uniform on their ranges.

For a linear function aᵀθ of the unknowns, in Gaussian noise of a known covariance,

    MSE ≥ ∫ h · V{A}(h) dh,    A(h) = max over δ with aᵀδ = h of  ∫ p(θ) · Q(d(θ, θ + δ)/2) dθ

where the inner integral is over the θ for which θ + δ lies in the ranges too, and V fills the
valleys. This is the extended bound of Bell, Steinberg, Ephraim and Van Trees.

`distance` gives d, `pairs` the inner integral, `offsets` the maximum, and `valley_filling` the
outer one. `refinement` makes them accurate, and `evaluator` serves `bound`, `plan` and studies.
"""

"""How a bound falls with N.

Expected values are worked out in the comments.
"""

from crlbkit import bound


def test_rates_are_derived_or_else_labelled():
    # A line's intercept has the bound 2·(2N - 1)/(N·(N + 1)), of which these are the first terms.
    assert str(bound("line", N=10).rates["A"]) == "4/N - 6/N^2"
    # Summed over all n, the geometric series in the Fisher matrix give the bound 1 - r⁴.
    assert str(bound("exponential-decay", N=10, r=0.5).rates["A"]) == "0.9375 (a floor)"
    # In white noise, the bound on the coefficient of n^k falls as N^-(2k + 1).
    assert str(bound("drifting-clock", N=400, walk=0).rates["drift"]) == "N^-5.00 (measured)"

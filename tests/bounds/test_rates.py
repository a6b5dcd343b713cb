"""How a bound falls with N.

Expected values are worked out in the comments.
"""

from crlbkit import bound


def test_rates_are_derived_or_else_labelled():
    assert str(bound("line", N=10).rates["A"]) == "4/N - 6/N^2"
    assert str(bound("exponential-decay", N=10, r=0.5).rates["A"]) == "0.9375 (a floor)"
    assert str(bound("drifting-clock", N=400, walk=0).rates["drift"]) == "N^-5.00 (measured)"

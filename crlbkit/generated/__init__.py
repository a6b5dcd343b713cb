# Written by crlbkit derive. Do not edit.
"""Numeric code made from the derivations."""

"""The record length, or another value, at which a bound meets its targets."""

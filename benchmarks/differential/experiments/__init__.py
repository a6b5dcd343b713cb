"""Cases with data, special functions, the further families and ``[noise]``, and their reference.

They are numbered after the cases of `benchmarks.differential.kinds`, and are judged as those are.
"""

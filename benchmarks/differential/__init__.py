"""`bound` and the exported code against finite differences, on seeded models and values.

Run ``python -m benchmarks.differential --help`` from the root of the checkout.
"""

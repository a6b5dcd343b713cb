"""The written derivations of the clock models, and the code that is generated from them.

`unwrapped_results` has the formulas of the line. `link_text` sets formulas as documents,
`generated_code` prints them as code, and `files` says which files `crlbkit derive` writes.
"""

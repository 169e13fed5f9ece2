"""New samples under a reference panel, which is an earlier fit.

`sites` digests the panel, `fitter` and `caller` genotype new reads under it, and `agreement` tests
them against it.
"""

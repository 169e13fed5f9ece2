"""Whether each sample is what the sheet says: its ploidy, purity, duplicates and parents.

The entry point is `findings.check_samples`, which takes arrays and knows no files. The two tests
that `fit` runs too lie in `model/learning`, as `ploidy.py` and `parentage.py`. A constant that is
called assumed is a judgement, checked only by the tests and benchmarks of the whole command.
"""

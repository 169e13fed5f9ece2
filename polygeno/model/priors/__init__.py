"""Genotype priors, one file a family."""

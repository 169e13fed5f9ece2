"""Polyploid genotypes from allele depths."""

__version__ = "0.1.0"

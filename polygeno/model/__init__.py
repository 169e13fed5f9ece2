"""The statistics: read likelihood × genotype prior → posterior. Arrays in, arrays out."""

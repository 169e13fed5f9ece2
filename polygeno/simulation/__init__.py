"""Made-up genotypes and reads, from the priors and the read model that `fit` uses."""

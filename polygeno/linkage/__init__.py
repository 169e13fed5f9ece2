"""Priors for each individual at each site, from its relatives and from nearby sites."""

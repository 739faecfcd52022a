"""Probabilistic curve induction and testing (P-CIT; Detre et al. 2013)."""

"""Deaths from P. falciparum (Weiss et al. 2019, section 2)."""

"""Disaggregation regression (Weiss et al. 2019, 1.2.6.2; Battle et al. 2019, 1.2.5.2)."""

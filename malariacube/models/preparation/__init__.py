"""From raw rasters to covariates and population (Weiss et al. 2019, appendix 1.1.1 and 1.1.2)."""

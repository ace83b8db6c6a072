"""National and subnational time series of cases."""

"""Disaggregation regression, which the joint and the yearly model share: maps that are fitted to sums over units."""

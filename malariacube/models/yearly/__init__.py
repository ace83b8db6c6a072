"""The yearly model: a fit to each year's counts (Weiss et al. 2019, 1.2.6.2; Battle et al. 2019, 1.2.5.2).

Unlike in `joint`, no year learns from another, no survey is a response, and maps are interpolated between fitted years.
"""

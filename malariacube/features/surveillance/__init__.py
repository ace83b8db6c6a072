"""From raw reports, through care-seeking and time series, to the counts that the maps take."""

"""Pure numerics, with no I/O.

Three models give the parameters of a region's maps, and each is fitted by `inference`:

- `joint`: all years at once, from counts of cases, surveys and prevalence by area. It is the default.
- `yearly`: each fitted year by itself, from counts alone, as published.
- `cartographic`: P. falciparum prevalence over space and time, from survey points alone.

`disaggregation` holds what the first two share. `surveys` makes surveys ready for any model, and `preparation` rasters.
`totals` says what the maps must add up to, and `maps` turns any model's parameters into raked maps.
"""

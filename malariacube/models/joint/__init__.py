"""The joint model: one fit of a region and species over all its years, to counts, surveys and prevalence by area.

Unlike in `yearly`, the years share their slopes, field and unit effects, so a year without counts learns from the rest.
"""

"""Incidence and prevalence by age."""

"""Parasite-rate surveys: their standardisation, and the models that are fitted to them."""

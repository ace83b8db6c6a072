"""Parasite-rate surveys: their standardisation and placing, and what is learned from them before any map is fitted.

The models that map them are `joint` and `cartographic`.
"""

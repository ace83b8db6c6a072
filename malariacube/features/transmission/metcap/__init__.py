"""METCAP, the two-species transmission model of Silal and White."""

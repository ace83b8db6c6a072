"""Boundaries, and the hierarchy of units that they make."""

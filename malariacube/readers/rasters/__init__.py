"""Rasters, checked and identified by their contents."""

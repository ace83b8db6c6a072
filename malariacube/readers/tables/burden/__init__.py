"""The tables and rasters of `[ages]`, `[deaths]`, `[severe]` and `[classes]`."""

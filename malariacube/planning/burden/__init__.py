"""The plans of `[ages]`, `[endemicity]`, `[deaths]`, `[severe]` and `[classes]`."""

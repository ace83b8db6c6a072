"""The stages of `[ages]`, `[endemicity]`, `[deaths]`, `[severe]` and `[classes]`."""

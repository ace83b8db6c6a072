"""The arithmetic of totals: how they nest, which errors they share, and each replicate's targets for raking."""

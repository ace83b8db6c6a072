"""The arithmetic of totals: how they nest, and which errors they share."""

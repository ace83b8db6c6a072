"""Held-out validation: which rows to hide, and how to score what is predicted for them."""

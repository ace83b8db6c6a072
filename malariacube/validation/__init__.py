"""Held-out validation: which evidence each fold hides, the rivals, and the scores."""

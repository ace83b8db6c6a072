"""A file for each stage: which jobs it has, and under which keys."""

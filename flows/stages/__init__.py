"""A file for each phase: which jobs its stages have, and under which keys."""

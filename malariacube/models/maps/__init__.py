"""From parameters to maps: interpolation, masking, raking and summaries."""

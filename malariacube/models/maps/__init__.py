"""From any model's parameters to maps: interpolation, masking, raking and summaries. Nothing is fitted here."""

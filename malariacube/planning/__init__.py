"""Checked tables in, a plan for each region and species out, with warnings about it. Nothing is fitted here."""

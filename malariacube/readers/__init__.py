"""Users' files in; validated tables, boundaries and rasters out."""

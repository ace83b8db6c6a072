"""Publishers' services in, cached files out."""

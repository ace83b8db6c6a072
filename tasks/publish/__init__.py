"""Jobs that make a release's tables and deliver its files."""

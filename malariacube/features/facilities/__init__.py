"""Health facilities, placed in units by their coordinates."""

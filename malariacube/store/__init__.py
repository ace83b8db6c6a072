"""Folders, checkpoints and releases, on any file system that fsspec reaches."""

"""The optional blocks of a run, a folder each."""

"""The public functions. Each loads settings, calls a flow or a reader, and returns its result."""

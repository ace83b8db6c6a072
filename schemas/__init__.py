"""The contracts: run settings, tables, the cube and the manifest."""

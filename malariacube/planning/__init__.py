"""Checked tables in, a plan for each region and species out. Nothing here knows Prefect or Dask."""

"""What flows run on: the Prefect server, the Dask cluster, the executor and progress."""

"""Imported once by the process that local workers fork from. It must start no thread, and so leaves out JAX."""

import gc
from importlib import import_module

gc.disable()  # importing makes a great many objects, and no garbage
for name in ("index", "ingest", "gather", "history", "rake", "render", "overviews", "tables", "publish", "job"):
    import_module(f"malariacube.tasks.{name}")
import_module("distributed")
import_module("malariacube.report.page")
import_module("malariacube.models.kernels").load_kernels()
gc.freeze()  # or each collection would go through them all, and copy their pages
gc.enable()

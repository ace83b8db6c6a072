"""Imported once by the process that local workers fork from. It must start no thread, and so leaves out JAX."""

import gc
from importlib import import_module

gc.disable()  # importing makes a great many objects, and no garbage
for phase, names in {
    "prepare": ("index", "ingest", "gather"),
    "estimate": ("joint", "rake"),
    "render": ("shard", "overviews"),
    "publish": ("tables", "deliver"),
}.items():
    for name in names:
        import_module(f"malariacube.tasks.{phase}.{name}")
import_module("distributed")
import_module("malariacube.report.page")
import_module("malariacube.inference.kernels").load_kernels()
gc.freeze()  # or each collection would go through them all, and copy their pages
gc.enable()

"""One model of a region and species over all its years, fitted to counts, surveys and prevalence by area."""

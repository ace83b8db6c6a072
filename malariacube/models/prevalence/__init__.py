"""P. falciparum prevalence under the log link: a curve of incidence, moved by what each country's surveys found."""

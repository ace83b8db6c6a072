"""All that is derived from incidence and prevalence: ages, classes, deaths and severe malaria."""

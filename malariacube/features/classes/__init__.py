"""Classes of endemicity, and the estimate of cases from them (Korenromp et al. 2004)."""

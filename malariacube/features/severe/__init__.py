"""Severe malaria, admission and deaths (Camponovo et al. 2017)."""

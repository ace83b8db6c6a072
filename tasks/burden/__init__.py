"""Measures and jobs for ages, endemicity, deaths, severe malaria and the class estimate."""

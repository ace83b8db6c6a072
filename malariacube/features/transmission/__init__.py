"""Scenarios, by a model of transmission."""

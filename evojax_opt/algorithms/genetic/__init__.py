"""Genetic algorithms, composed from the shared operators."""

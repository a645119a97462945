"""Differential evolution and its relatives."""

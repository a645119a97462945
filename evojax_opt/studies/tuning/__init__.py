"""Tuning the options of an algorithm by iterated racing."""

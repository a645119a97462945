"""Splitting a problem's variables into groups."""

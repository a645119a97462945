"""Samples, tests, ranks and scores."""

"""Local searches, which run alone or on a group of variables."""

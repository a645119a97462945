"""Two suites of small constrained problems, which have ten problems in common."""

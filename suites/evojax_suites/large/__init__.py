"""Two suites of up to 1000 variables, whose interactions are known."""

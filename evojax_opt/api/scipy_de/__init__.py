"""`differential_evolution`, with the interface of SciPy's."""

"""A search by a model of the function, for small budgets."""

"""The entry points that take any function. They only translate arguments and results."""

"""A search on the host, which yields points and is sent their values."""

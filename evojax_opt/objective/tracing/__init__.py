"""A user's function, traced once into code and data of the library's own."""

"""The textbook methods that chapters 2 and 3 of Aguilar-Justo (2019) survey."""

"""Large smooth problems: a memetic loop whose local search is IPOPT, outside the program."""

"""Running algorithms: the pure loop, its compiled programs, and the cores that share them."""

"""Problems, fitness, the evaluator, random draws and the algorithm protocol."""

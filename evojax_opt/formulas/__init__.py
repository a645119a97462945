"""Problems typed as formulas, and the file that holds them."""

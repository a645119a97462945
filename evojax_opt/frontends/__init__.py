"""Ways in for a user with one function: `minimize`, and ask and tell."""

"""`auto`, and the searches that were written for it."""

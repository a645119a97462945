"""`auto`, and the searches that only it uses."""

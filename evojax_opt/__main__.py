"""`python -m evojax_opt` is the `evojax-opt` command."""

from evojax_opt.cli.main import entry_point

entry_point()

"""Splitting a problem's variables into groups. Importing this package enters each method in the
catalog."""

from evojax_opt.decomposition import autodiff, dg2, dviic, random_groups, rdg3, viic  # noqa: F401

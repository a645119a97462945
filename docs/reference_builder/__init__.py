"""The parts of `docs.build_reference`."""

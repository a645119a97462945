"""Checking and timing the library on a device."""

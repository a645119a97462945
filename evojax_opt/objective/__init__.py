"""The one door to the user's code: call it, trace it, and compare the two."""

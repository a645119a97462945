"""Study files, the result store and other programs' formats."""

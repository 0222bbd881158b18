"""The case, a typed and immutable description of a run, and the code that reads it from a file."""

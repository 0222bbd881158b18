"""The typed, frozen description of a run, and how it is read from a file."""

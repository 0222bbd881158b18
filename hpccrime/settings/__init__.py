"""The kinds of value that a setting can have. Cases and models declare their keys with these."""

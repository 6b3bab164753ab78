"""A body is what a sweep does at one place: a butterfly, a factor of T or W, or a term of a series."""

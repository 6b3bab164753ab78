"""Stationary states, and the potential that binds an atom's."""

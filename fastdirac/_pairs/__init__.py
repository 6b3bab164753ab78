"""Pair creation, from the evolution of the Dirac sea."""

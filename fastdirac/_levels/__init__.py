"""The stationary states of an equation, and their energies."""

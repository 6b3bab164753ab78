"""From an equation, a scheme and a time step to a program."""

"""The three kinds of method that take a state through time, behind one interface."""

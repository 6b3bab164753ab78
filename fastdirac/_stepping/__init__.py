"""Steps of one length: the choice of an engine, and the ways in which users call a program."""

"""Whole runs: time spans, accuracy, saving, warnings and pictures."""

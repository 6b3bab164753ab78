"""Plots and animations, with matplotlib."""

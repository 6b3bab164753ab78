"""Plots and animations, with matplotlib."""

from .frames import Frames, SavedRun, member_index
from .pictures import animate_frames, plot_errors, plot_frames, plot_spectrum, plot_spinor

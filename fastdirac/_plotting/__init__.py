"""Plots and animations, with matplotlib."""

from .costs import plot_errors
from .frames import Frames, SavedRun, member_index
from .solutions import animate_frames, plot_frames, plot_spectrum, plot_spinor

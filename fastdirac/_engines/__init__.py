"""The engines lay out a Fourier transform and its factor as passes. They know sizes, but no equation."""

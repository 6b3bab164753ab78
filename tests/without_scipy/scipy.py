"""On the path, this hides SciPy, as in a plain install."""

raise ModuleNotFoundError("No module named 'scipy'", name="scipy")

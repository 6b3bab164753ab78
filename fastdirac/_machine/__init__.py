"""Programs of passes: how they are written, run, printed and checked. Nothing here knows of physics."""

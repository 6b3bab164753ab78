"""Python runs this as each program starts. Collecting garbage less often shortens its imports and its compiling."""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)  # or the last collections would walk all that Numba has imported

"""For processes that are ours alone: the command line and its workers."""

import atexit
import gc
import os

# Our matrices are small, and the threads of a linear-algebra library would only take cores from NEURON.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def tune() -> None:
    """Call before NumPy is imported."""
    os.environ.update(_ONE_THREAD | dict(os.environ))
    # By default Python searches for cycles every 700 objects, which is a fifth of the time that imports take.
    gc.set_threshold(1_000_000, 10, 10)
    atexit.register(gc.freeze)  # It would search them all once more, only to exit.

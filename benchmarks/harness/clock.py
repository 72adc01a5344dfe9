"""Makes the time limits of every library count processor time."""

import time


def use_processor_time() -> None:
    """Replace this process's clocks. Call it before importing a library that reads one.

    A limit of ten seconds then buys the same work, whatever else the machine is doing.
    """
    epoch = time.time()
    time.perf_counter = time.monotonic = time.process_time
    time.time = lambda: epoch + time.process_time()

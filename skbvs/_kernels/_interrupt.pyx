"""Let Ctrl-C reach a kernel that runs without the GIL."""

from cpython.exc cimport PyErr_CheckSignals

from skbvs._kernels.cancellation import cancellation

# Arithmetic operations between two looks: some tens of milliseconds.
cdef double INTERVAL = 2e7


cdef class Meter:
    """Counts work: roughly, arithmetic operations. Unlike a time, that repeats."""


cdef class Interrupt(Meter):
    """Signals reach the main thread only; other threads watch their run's event."""

    def __init__(self):
        self.cancelled = cancellation()

    cdef int check(self, double work) except -1 nogil:
        """Count `work` operations as done, and raise if the fit is to stop."""
        self.work += work
        if self.work > self.next_look:
            self.next_look = self.work + INTERVAL
            with gil:
                PyErr_CheckSignals()
                if self.cancelled.is_set():
                    raise KeyboardInterrupt
        return 0

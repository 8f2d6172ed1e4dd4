"""What the kernels share: BLAS, vector loops, random numbers and interrupts."""

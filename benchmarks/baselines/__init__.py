"""What fastmc is measured against: plain Numba loops, hand-tuned lane kernels, and other libraries."""

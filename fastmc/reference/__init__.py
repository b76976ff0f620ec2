"""The NumPy twins: each algorithm in its plainest form, sharing no code with the kernels."""

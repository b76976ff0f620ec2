"""What Python, NumPy and SciPy functions do to values that vary."""

"""Kernels that run a lane program over many paths, and hold no model."""

"""Streams and variates in plain Python, on which the interpreter, the compiler and the twins all stand."""

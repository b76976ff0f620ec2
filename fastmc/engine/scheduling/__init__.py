"""Jobs, their chunks, and the threads and processes that run them."""

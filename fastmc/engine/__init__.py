"""What every method shares: streams, lane programs, user functions and the scheduler. It knows no model."""

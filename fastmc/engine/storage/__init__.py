"""The file format of results and checkpoints."""

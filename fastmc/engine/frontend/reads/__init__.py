"""What a model reads: one walk lists it, and keys, digests and copies are all made from that list."""

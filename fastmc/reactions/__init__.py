"""Reaction networks. The model is kept apart from the algorithms that run it."""

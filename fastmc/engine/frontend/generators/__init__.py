"""Every generator that a model names is a view of its path's stream, with that generator's own conventions."""

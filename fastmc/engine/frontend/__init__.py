"""From a user's Python function to a graph, with the fallbacks for what has none."""

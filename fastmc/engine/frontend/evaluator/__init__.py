"""The partial evaluator: it runs a function's bytecode on values that may vary, and so writes its graph."""

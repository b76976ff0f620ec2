"""Graphs of what one lane computes, their maths, and their compilation to vector code."""

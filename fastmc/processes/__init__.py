"""Processes in continuous time."""

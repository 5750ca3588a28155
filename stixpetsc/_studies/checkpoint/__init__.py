"""Solves that save their progress and resume."""

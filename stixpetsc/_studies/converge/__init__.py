"""Refining the grid until the outgoing powers settle."""

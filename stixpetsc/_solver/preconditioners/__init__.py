"""Preconditioners: the LTI blocks in three forms, and the resonant level on top of any of them."""

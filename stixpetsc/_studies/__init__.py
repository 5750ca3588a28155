"""Work that takes several solves."""

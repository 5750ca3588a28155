"""The distributed operator, its preconditioners and the Krylov solve."""

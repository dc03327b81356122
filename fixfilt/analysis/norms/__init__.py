"""Transfer functions of the equations, and proved bounds on their L1 norms."""

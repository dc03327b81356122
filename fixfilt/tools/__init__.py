"""Design tools on top of sizing: sweeps, retuning, and searches for small filters."""

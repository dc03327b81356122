"""A user's own core: its ports, its alignment with the model, and why it fails."""

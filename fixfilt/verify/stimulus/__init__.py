"""The stimuli that a core is verified with."""

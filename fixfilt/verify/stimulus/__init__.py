"""The stimuli that a core is verified with: `standard` lists them, `ties` and `peaks` search."""

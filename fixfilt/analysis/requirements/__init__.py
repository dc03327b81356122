"""What a spec asks of the frequency response: `goals` lists and measures it."""

"""What holds for every input: signal ranges, overflow and the worst-case error."""

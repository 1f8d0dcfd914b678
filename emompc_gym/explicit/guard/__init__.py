"""The guard: an action passes if, after it, a backup controller keeps every limit and ends where it can stay."""

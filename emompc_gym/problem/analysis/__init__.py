"""What is worked out about a model before it is solved: its singular points, invariants, scales and defects."""

"""The offline phase (Algorithm 1 of the paper)."""

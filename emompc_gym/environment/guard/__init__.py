"""Guards for environments: their models, where they are tried, where they come from, and the wrapper."""

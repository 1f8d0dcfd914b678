"""Finding symmetries numerically, also in a model that is only a Python function."""

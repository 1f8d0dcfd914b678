"""What all environments share, and the environment of a user's own problem."""

"""Routes: from rows or a file to limits, gradients and stops."""

"""The best trips along a whole route, by dynamic programming."""

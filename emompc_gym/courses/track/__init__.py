"""Race tracks: from points or a file to a smooth centre line with widths."""

"""A library's error against exact solutions."""

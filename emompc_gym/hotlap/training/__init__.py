"""The roads and the closed loop in which the hot lap's libraries are fitted."""

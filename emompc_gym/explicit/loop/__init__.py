"""The closed loop in which a library is trained and verified, and the runs in it."""

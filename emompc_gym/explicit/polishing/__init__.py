"""Descent on the episodes' own cost, by backpropagation through the closed loop and the network."""

"""Cruise control with one price of time, no floor on speed, and all of the car's torque."""

"""The bounds on speed and acceleration that the MOCP, the agent and the dynamic programme all keep."""

SLOWEST_SHARE = 0.8  # of the limit, at constant speed
ACCELERATION = 2.0  # m/s², the most in either direction
FIRM = 1.8  # m/s²: the car stays below the speed from which this much braking meets each limit ahead
GENTLE = 0.4  # m/s²: below SLOWEST_SHARE it gains speed at least this fast, and slows for a limit no earlier

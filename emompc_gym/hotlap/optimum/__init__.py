"""The best whole laps, as a yardstick for controllers."""

"""Groups that act on a problem, the coordinates that they leave, and the check that they hold."""

"""The rivals that are no MPC and are not learned."""

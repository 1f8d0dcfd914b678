"""The stages of an agent's pipeline, and which of them an agent has."""

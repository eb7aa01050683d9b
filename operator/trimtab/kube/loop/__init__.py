"""A loop for each policy, started and stopped as policies come and go."""

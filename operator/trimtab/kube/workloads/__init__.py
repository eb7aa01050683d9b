"""The workloads that policies name: reading and scaling them, their annotations, and who else scales them."""

"""The NSGD papers' serverless platform, which scales at each arrival: solved exactly, and simulated."""

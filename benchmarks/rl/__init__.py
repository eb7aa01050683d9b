"""The papers' reinforcement-learning baselines, against NSGD and CONGO. See docs/explanation/baselines.md."""

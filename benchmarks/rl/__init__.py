"""The papers' reinforcement-learning rivals, against NSGD and CONGO. See docs/explanation/baselines.md."""

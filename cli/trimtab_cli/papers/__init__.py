"""The commands that only reproduce the papers."""

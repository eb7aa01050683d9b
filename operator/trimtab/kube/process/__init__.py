"""The process: its settings, start and stop, logs and health endpoints, and the uninstall clean-up."""

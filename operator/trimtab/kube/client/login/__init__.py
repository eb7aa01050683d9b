"""Which cluster to reach and as whom, by kubectl's rules."""

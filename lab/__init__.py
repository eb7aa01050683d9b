"""A real Kubernetes control plane and Prometheus on loopback, for the cluster tests. See docs/reference/lab.md."""

"""One load on two equal Deployments: one under Trimtab, one under the HPA on CPU. See docs/reference/lab.md."""

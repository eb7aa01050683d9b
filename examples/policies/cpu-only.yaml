# For a workload with no request metrics: only cAdvisor's CPU use is read. See docs/how-to/cpu-only.md.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: thumbnails}
spec:
  mode: Recommend  # change to Auto to hand over
  targets: [{name: thumbnails}]
  metrics: {preset: cpu}
  objective:
    utilization: {ceiling: 80, percentile: 95}
  replicas: {min: 2, max: 40}

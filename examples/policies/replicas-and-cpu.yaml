# One service's count and size together, under one latency target.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: checkout}
spec:
  mode: Recommend  # change to Auto to hand over
  targets:
    - name: checkout
  metrics: {preset: istio}
  objective:
    latency: {percentile: 95, target: 300ms}
  replicas: {algorithm: NSGD, min: 1, max: 50, concurrency: 8}
  cpu: {algorithm: CONGO, min: 100m, max: "2"}

# A complete policy: a workload, its metrics, a latency target and bounds. What a pod can carry is learned.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: checkout}
spec:
  mode: Recommend  # change to Auto to hand over
  targets:
    - name: checkout
  metrics: {preset: istio}
  objective:
    latency: {percentile: 95, target: 5s}
  replicas: {min: 1, max: 50}

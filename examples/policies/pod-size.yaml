# A large threaded service, whose pod size is chosen with its count. See docs/explanation/pod-size.md.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: search}
spec:
  mode: Recommend  # change to Auto to hand over
  targets:
    - name: search
  metrics: {preset: istio}
  objective:
    latency: {percentile: 95, target: 2500ms}
  replicas: {min: 2, max: 100}
  cpu: {max: "8"}

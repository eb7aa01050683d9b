# The least that a policy needs: a workload, its metrics, what waiting costs, and bounds.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: checkout}
spec:
  mode: Recommend  # change to Auto to hand over
  targets:
    - name: checkout
  metrics: {preset: envoy}
  objective:
    weights: {waiting: 10, rejected: 300}
  replicas: {min: 1, max: 200, concurrency: 2}

apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: sample, namespace: tutorial}
spec:
  mode: Recommend
  interval: 5s  # the default is 15s; this one keeps the tutorial short
  targets: [{name: sample}]
  metrics:
    histogram: {name: sample_request_seconds, includesQueue: true}
  objective:
    latency: {percentile: 95, target: 2s}
  replicas: {min: 2, max: 12}

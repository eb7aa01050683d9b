# The least CPU that keeps a graph of services within one latency. The first target is where requests enter.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: shop}
spec:
  mode: Recommend  # change to Auto to hand over
  targets: [{name: front}, {name: cart}, {name: stock}, {name: price}, {name: audit}]
  metrics: {preset: istio}
  objective:
    latency: {percentile: 95, target: 300ms}
  cpu: {algorithm: CONGO, min: 100m, max: "4"}

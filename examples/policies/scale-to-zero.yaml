# A worker behind a gateway that holds requests. The gateway's metrics exist without the pods, so they can wake it.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: thumbnails}
spec:
  mode: Recommend  # change to Auto to hand over
  targets:
    - name: thumbnails
  metrics:
    queries:
      arrivals: sum(rate(gateway_requests_total{namespace="$namespace", service="$target"}[1m]))
      inFlight: sum(gateway_in_flight{namespace="$namespace", service="$target"})
      wake: sum(gateway_in_flight{namespace="$namespace", service="$target"})
  objective:
    weights: {waiting: 1, rejected: 30}
  replicas: {min: 0, max: 20, concurrency: 4, zeroAfter: 10m, fallback: {replicas: 2}}

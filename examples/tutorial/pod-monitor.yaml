# Only for a Prometheus that the Prometheus Operator runs, which ignores scrape annotations.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {name: sample, namespace: tutorial}
spec:
  selector: {matchLabels: {app: sample}}
  podMetricsEndpoints: [{port: http, interval: 5s}]

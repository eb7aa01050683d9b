# State the latency that you need, and let Trimtab find the fewest replicas that deliver it.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: search}
spec:
  mode: Recommend  # runs beside an HPA and only writes its choice to the status; change to Auto to hand over
  targets:
    - name: search
  metrics: {preset: istio}
  objective:
    latency: {percentile: 95, target: 300ms}
  replicas:
    min: 2
    max: 50
    schedules:
      - {days: [Mon, Tue, Wed, Thu, Fri], start: "08:00", end: "18:00", timeZone: Europe/Paris, min: 4}

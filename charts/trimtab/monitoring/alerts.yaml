# A Prometheus rule file. The chart replaces job="trimtab" with the release's job; docs/how-to/monitoring.md explains each alert.
groups:
  - name: trimtab
    rules:
      - alert: TrimtabDown
        expr: absent(trimtab_leader{job="trimtab"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No copy of Trimtab is seen to lead, so replica counts may not be following demand.

      - alert: TrimtabPolicyNotReady
        # Without the reason, so that a policy that goes from one fault to another does not restart the wait.
        expr: |
          max by (namespace, policy) (trimtab_policy_ready{job="trimtab", reason!~"Paused|ScaledToZeroByOthers"}) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The policy is holding. Run: trimtab explain {{ $labels.policy }} -n {{ $labels.namespace }}"

      - alert: TrimtabDemandAboveReplicas
        expr: |
          max by (namespace, policy, target) (trimtab_demand_replicas{job="trimtab"})
            > max by (namespace, policy, target) (trimtab_replicas{job="trimtab"} > 0)
          and on (namespace, policy) trimtab_policy_ready{job="trimtab", reason="Scaling"}
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.target }} has more work than replicas. Check replicas.max and quotas."

      - alert: TrimtabScalingIneffective
        expr: max by (namespace, policy, target, reason) (trimtab_scaling_ineffective{job="trimtab"}) == 1
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "More replicas do not help {{ $labels.target }} ({{ $labels.reason }}). Run: trimtab explain {{ $labels.policy }} -n {{ $labels.namespace }}"

      - alert: TrimtabSourceFailing
        # A bad query is one policy's fault, and TrimtabPolicyNotReady names that policy.
        expr: |
          sum by (source) (rate(trimtab_prometheus_requests_total{job="trimtab", outcome!~"Success|BadQuery|ReplyTooLarge"}[5m]))
            / sum by (source) (rate(trimtab_prometheus_requests_total{job="trimtab"}[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Most queries to the source {{ $labels.source }} fail, so its policies cannot follow demand.

      - alert: TrimtabKubernetesFailing
        # 404 and 409 are part of normal work.
        expr: |
          sum(rate(trimtab_kubernetes_requests_total{job="trimtab", code=~"0|401|403|429|5.."}[5m]))
            / sum(rate(trimtab_kubernetes_requests_total{job="trimtab"}[5m])) > 0.2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over a fifth of Trimtab's requests to the API server fail. Check its log and its rights.

      - alert: TrimtabTicksLate
        expr: histogram_quantile(0.9, sum by (le) (rate(trimtab_tick_lateness_seconds_bucket{job="trimtab"}[5m]))) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A tenth of Trimtab's decisions start over 5 s late. It may be short of CPU.

      - alert: TrimtabTickErrors
        expr: sum(increase(trimtab_tick_errors_total{job="trimtab"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Trimtab met a bug. Its log has the exception.

# For `promtool test rules`, beside the rule file that the chart renders for a release named `blue`.
rule_files: [alerts.yaml]
tests:
  - name: nothing fires while all is well, paused, scaled to zero or only recommended
    input_series:
      - {series: 'trimtab_leader{job="blue-trimtab", pod="a"}', values: 1x60}
      - {series: 'trimtab_leader{job="blue-trimtab", pod="b"}', values: 0x60}
      - {series: 'trimtab_policy_ready{job="blue-trimtab", namespace="shop", policy="cart", reason="Scaling"}', values: 1x60}
      - {series: 'trimtab_demand_replicas{job="blue-trimtab", namespace="shop", policy="cart", target="cart"}', values: 9x10 3x50}
      - {series: 'trimtab_replicas{job="blue-trimtab", namespace="shop", policy="cart", target="cart"}', values: 5x60}
      - {series: 'trimtab_demand_replicas{job="blue-trimtab", namespace="shop", policy="cart", target="idle"}', values: 0.01x60}
      - {series: 'trimtab_replicas{job="blue-trimtab", namespace="shop", policy="cart", target="idle"}', values: 0x60}
      - {series: 'trimtab_policy_ready{job="blue-trimtab", namespace="shop", policy="new", reason="Recommending"}', values: 1x60}
      - {series: 'trimtab_demand_replicas{job="blue-trimtab", namespace="shop", policy="new", target="new"}', values: 9x60}
      - {series: 'trimtab_replicas{job="blue-trimtab", namespace="shop", policy="new", target="new"}', values: 5x60}
      - {series: 'trimtab_policy_ready{job="blue-trimtab", namespace="shop", policy="old", reason="Paused"}', values: 0x60}
      - {series: 'trimtab_policy_ready{job="another-release", namespace="shop", policy="x", reason="BadQuery"}', values: 0x60}
      - {series: 'trimtab_prometheus_requests_total{job="blue-trimtab", source="default", outcome="BadQuery"}', values: 0+9x60}
      - {series: 'trimtab_kubernetes_requests_total{job="blue-trimtab", code="409"}', values: 0+9x60}
      - {series: 'trimtab_tick_lateness_seconds_bucket{job="blue-trimtab", le="5.0"}', values: 0+95x60}
      - {series: 'trimtab_tick_lateness_seconds_bucket{job="blue-trimtab", le="15.0"}', values: 0+100x60}
      - {series: 'trimtab_tick_lateness_seconds_bucket{job="blue-trimtab", le="+Inf"}', values: 0+100x60}
      - {series: 'trimtab_tick_errors_total{job="blue-trimtab"}', values: 2x20 0x40}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 1h, exp_samples: []}

  - name: a change of leader is not an outage, but a standby alone is
    input_series:
      - {series: 'trimtab_leader{job="blue-trimtab", pod="a"}', values: 1x10 0x2 stale}
      - {series: 'trimtab_leader{job="blue-trimtab", pod="b"}', values: _x14 1x10 0x20}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 28m, exp_samples: []}
    alert_rule_test:
      - alertname: TrimtabDown
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No copy of Trimtab is seen to lead, so replica counts may not be following demand."}

  - name: each fault fires its alert
    input_series:
      - {series: 'trimtab_policy_ready{job="blue-trimtab", namespace="shop", policy="web", reason="StaleMetrics"}', values: 0x9 stale}
      - {series: 'trimtab_policy_ready{job="blue-trimtab", namespace="shop", policy="web", reason="EmptyResult"}', values: _x10 0x10}
      - {series: 'trimtab_policy_ready{job="blue-trimtab", namespace="shop", policy="cart", reason="Scaling"}', values: 1x20}
      - {series: 'trimtab_demand_replicas{job="blue-trimtab", namespace="shop", policy="cart", target="cart"}', values: 9x20}
      - {series: 'trimtab_replicas{job="blue-trimtab", namespace="shop", policy="cart", target="cart"}', values: 5x20}
      - {series: 'trimtab_prometheus_requests_total{job="blue-trimtab", source="mimir", outcome="SourceUnreachable"}', values: 0+9x20}
      - {series: 'trimtab_prometheus_requests_total{job="blue-trimtab", source="default", outcome="Success"}', values: 0+99x20}
      - {series: 'trimtab_kubernetes_requests_total{job="blue-trimtab", code="200"}', values: 0+7x20}
      - {series: 'trimtab_kubernetes_requests_total{job="blue-trimtab", code="403"}', values: 0+3x20}
      - {series: 'trimtab_tick_lateness_seconds_bucket{job="blue-trimtab", le="5.0"}', values: 0+80x20}
      - {series: 'trimtab_tick_lateness_seconds_bucket{job="blue-trimtab", le="15.0"}', values: 0+100x20}
      - {series: 'trimtab_tick_lateness_seconds_bucket{job="blue-trimtab", le="+Inf"}', values: 0+100x20}
      - {series: 'trimtab_tick_errors_total{job="blue-trimtab"}', values: 0x10 1x10}
      - {series: 'trimtab_scaling_ineffective{job="blue-trimtab", namespace="shop", policy="cart", target="cart", reason="NoGainFromReplicas"}', values: _x14 1x5}
    alert_rule_test:
      - alertname: TrimtabScalingIneffective
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, policy: cart, target: cart, reason: NoGainFromReplicas}
            exp_annotations: {summary: "More replicas do not help cart (NoGainFromReplicas). Run: trimtab explain cart -n shop"}
      - alertname: TrimtabPolicyNotReady
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, policy: web}
            exp_annotations: {summary: "The policy is holding. Run: trimtab explain web -n shop"}
      - alertname: TrimtabDemandAboveReplicas
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, policy: cart, target: cart}
            exp_annotations: {summary: shop/cart has more work than replicas. Check replicas.max and quotas.}
      - alertname: TrimtabSourceFailing
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, source: mimir}
            exp_annotations: {summary: "Most queries to the source mimir fail, so its policies cannot follow demand."}
      - alertname: TrimtabKubernetesFailing
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Over a fifth of Trimtab's requests to the API server fail. Check its log and its rights.}
      - alertname: TrimtabTicksLate
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: A tenth of Trimtab's decisions start over 5 s late. It may be short of CPU.}
      - alertname: TrimtabTickErrors
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: Trimtab met a bug. Its log has the exception.}

# Made from operator/trimtab/policy by `make generate`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: autoscalerpolicies.trimtab.dev
  annotations:
    helm.sh/resource-policy: keep
spec:
  group: trimtab.dev
  scope: Namespaced
  names:
    kind: AutoscalerPolicy
    plural: autoscalerpolicies
    singular: autoscalerpolicy
    shortNames:
    - asp
  versions:
  - name: v1alpha1
    served: true
    storage: true
    subresources:
      status: {}
    additionalPrinterColumns:
    - name: Target
      type: string
      jsonPath: .spec.targets[0].name
    - name: Mode
      type: string
      jsonPath: .spec.mode
    - name: Replicas
      type: integer
      jsonPath: .status.replicas
    - name: Desired
      type: integer
      jsonPath: .status.desiredReplicas
    - name: Ready
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].status
    - name: Reason
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].reason
    - name: Age
      type: date
      jsonPath: .metadata.creationTimestamp
    - name: Message
      type: string
      jsonPath: .status.conditions[?(@.type=="Ready")].message
      priority: 1
    schema:
      openAPIV3Schema:
        type: object
        description: Scales workloads by learning the cheapest capacity that meets an objective.
        required:
        - spec
        properties:
          apiVersion:
            type: string
          kind:
            type: string
          metadata:
            type: object
          spec:
            description: What to scale, from which metrics, towards what.
            required:
            - targets
            - metrics
            type: object
            x-kubernetes-validations:
            - fieldPath: .targets
              message: each name may appear only once
              rule: self.targets.all(t, self.targets.exists_one(other, other.name == t.name))
            - fieldPath: .replicas
              message: give replicas, cpu or both, here or in every target
              rule: has(self.replicas) || has(self.cpu) || self.targets.all(t, has(t.replicas) || has(t.cpu))
            - fieldPath: .targets
              message: a target's replicas.min must not be above its replicas.max
              rule: 'self.targets.all(t, !has(t.replicas) || (has(t.replicas.min) ? (t.replicas.min) : has(self.replicas)
                && has(self.replicas.min) ? (self.replicas.min) : 1) <= (has(t.replicas.max) ? (t.replicas.max)
                : has(self.replicas) && has(self.replicas.max) ? (self.replicas.max) : 100))'
            - fieldPath: .targets
              message: a target's cpu.min must not be above its cpu.max
              rule: 'self.targets.all(t, !has(t.cpu) || !quantity((has(t.cpu.min) ? string(t.cpu.min) : has(self.cpu)
                && has(self.cpu.min) ? string(self.cpu.min) : ''100m'')).isGreaterThan(quantity((has(t.cpu.max)
                ? string(t.cpu.max) : has(self.cpu) && has(self.cpu.max) ? string(self.cpu.max) : ''4''))))'
            - fieldPath: .metrics
              message: a latency objective needs a preset, a histogram or queries.latencyBuckets
              rule: '!has(self.objective.latency) || has(self.metrics.preset) || has(self.metrics.histogram) ||
                (has(self.metrics.queries) && has(self.metrics.queries.latencyBuckets))'
            - fieldPath: .objective
              message: the preset cpu takes only the objective utilization, and that objective needs it
              rule: 'has(self.metrics.preset) && self.metrics.preset == ''cpu'' ? !(has(self.objective.latency)
                || has(self.objective.weights) || has(self.objective.timeToFirstToken)) : !has(self.objective.utilization)'
            - fieldPath: .cpu
              message: tuning CPU limits needs a latency, which the preset cpu lacks
              rule: '!(has(self.metrics.preset) && self.metrics.preset == ''cpu'') || !(has(self.cpu) || self.targets.exists(t,
                has(t.cpu)))'
            - fieldPath: .metrics
              message: a timeToFirstToken objective needs the preset vllm or queries.firstTokenBuckets
              rule: '!has(self.objective.timeToFirstToken) || (has(self.metrics.preset) && self.metrics.preset ==
                ''vllm'') || (has(self.metrics.queries) && has(self.metrics.queries.firstTokenBuckets))'
            properties:
              mode:
                default: Auto
                description: Auto scales. Recommend only writes what it would do to the status. Paused stops scaling
                  and keeps the learned state; it wakes a workload that was scaled to zero, and returns to the last
                  good CPU limit.
                enum:
                - Auto
                - Recommend
                - Paused
                type: string
              interval:
                default: 15s
                description: The time between decisions. There is no gain below Prometheus' scrape interval.
                maxLength: 32
                pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                type: string
                x-kubernetes-validations:
                - message: must be between 1s and 10m
                  rule: duration(self) >= duration('1s') && duration(self) <= duration('10m')
              targets:
                description: The workloads. Each has its own replica count and pool.
                items:
                  description: A workload in the policy's namespace.
                  required:
                  - name
                  type: object
                  properties:
                    name:
                      description: The workload's name.
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      type: string
                    apiVersion:
                      default: apps/v1
                      description: The workload's API group and version.
                      maxLength: 320
                      pattern: ^([a-z0-9][-a-z0-9.]*/)?[a-z0-9]+$
                      type: string
                    kind:
                      default: Deployment
                      description: Any kind that has a scale subresource.
                      maxLength: 63
                      pattern: ^[A-Z][A-Za-z0-9]*$
                      type: string
                    metricLabels:
                      additionalProperties:
                        maxLength: 512
                        type: string
                      default: {}
                      description: Labels of this target's series. One that names a workload replaces the target's
                        name; others narrow the match.
                      maxProperties: 8
                      type: object
                    replicas:
                      description: Fields of `spec.replicas` to replace for this target. A nested object is replaced
                        whole.
                      type: object
                      properties:
                        algorithm:
                          description: Non-stationary gradient descent on the pool's three parameters.
                          enum:
                          - NSGD
                          type: string
                        min:
                          description: The fewest replicas. 0 takes effect only with `metrics.queries.wake`.
                          maximum: 100000
                          minimum: 0
                          type: integer
                        max:
                          description: The most replicas.
                          maximum: 100000
                          minimum: 1
                          type: integer
                        concurrency:
                          description: A first guess at how many requests one replica serves at once. Capacity is
                            learned, and 1 counts as no guess.
                          maximum: 1000000.0
                          minimum: 0.01
                          type: number
                        serviceTime:
                          description: The mean time to serve a request, without queueing. It is measured in any
                            case, and never taken to be less.
                          maxLength: 32
                          pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                          type: string
                          x-kubernetes-validations:
                          - message: must be between 10us and 1h
                            rule: duration(self) >= duration('10us') && duration(self) <= duration('1h')
                        startupTime:
                          description: How long a replica takes to become ready, until that has been measured.
                          maxLength: 32
                          pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                          type: string
                          x-kubernetes-validations:
                          - message: must be between 1ms and 2h
                            rule: duration(self) >= duration('1ms') && duration(self) <= duration('2h')
                        zeroAfter:
                          description: With a minimum of 0, how long the target must be idle before its last replica
                            goes.
                          maxLength: 32
                          pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                          type: string
                          x-kubernetes-validations:
                          - message: must be between 1s and 24h
                            rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                        pool:
                          description: Where learning starts. The pool is the replicas kept above demand, measured
                            in standard deviations of demand. What is left out is derived from the objective.
                          type: object
                          properties:
                            stock:
                              description: The size that a refill restores, in standard deviations of demand. The
                                status has the learned size under the same name, but in replicas.
                              maximum: 20
                              minimum: 0
                              type: number
                            idle:
                              description: The share of the stock below which the pool is refilled. The status has
                                the learned threshold under the same name, but in replicas.
                              maximum: 1
                              minimum: 0
                              type: number
                            expiration:
                              description: How long a surplus replica lasts, on average.
                              maxLength: 32
                              pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                              type: string
                              x-kubernetes-validations:
                              - message: must be between 1s and 24h
                                rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                        learning:
                          description: How the pool is learned. The defaults scale themselves to the workload.
                          type: object
                          properties:
                            evidence:
                              default: Both
                              description: Replay tries settings on a queueing model of recent traffic; Live tries
                                them on the workload itself.
                              enum:
                              - Both
                              - Replay
                              - Live
                              - None
                              type: string
                            window:
                              description: How long one probe is measured. By default, ten times the start-up time
                                plus the interval.
                              maxLength: 32
                              pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                              type: string
                              x-kubernetes-validations:
                              - message: must be between 1s and 24h
                                rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                            probe:
                              default: 1
                              description: Scales the size of probes down from the default.
                              maximum: 1
                              minimum: 0.001
                              type: number
                            step:
                              default: 1
                              description: Scales the size of learning steps. Bounds and rate limits apply whatever
                                it is.
                              maximum: 1000
                              minimum: 0.001
                              type: number
                            forecast:
                              default: true
                              description: Anticipate daily and weekly cycles, once they have proved to predict
                                this workload, and bursts at regular times.
                              type: boolean
                            reset:
                              default: ''
                              description: Change this text to discard what has been learned.
                              maxLength: 64
                              type: string
                        scaleUp:
                          description: Limits on growth. The larger of the two rates applies.
                          type: object
                          properties:
                            podsPerMinute:
                              default: 20
                              description: Replicas that may be added in any minute.
                              maximum: 100000
                              minimum: 1
                              type: integer
                            percentPerMinute:
                              default: 900
                              description: Growth that is allowed in any minute.
                              maximum: 100000
                              minimum: 0
                              type: integer
                            tolerance:
                              default: 0
                              description: Ignore a recommendation to grow by no more than this share of the count.
                              maximum: 1
                              minimum: 0
                              type: number
                        scaleDown:
                          description: Limits on shrinking. The larger of the two rates applies.
                          type: object
                          properties:
                            podsPerMinute:
                              default: 2
                              description: Replicas that may be removed in any minute.
                              maximum: 100000
                              minimum: 0
                              type: integer
                            percentPerMinute:
                              default: 50
                              description: The share of replicas that may be removed in any minute.
                              maximum: 100
                              minimum: 0
                              type: integer
                            tolerance:
                              default: 0
                              description: Ignore a recommendation to shrink by no more than this share of the count.
                              maximum: 1
                              minimum: 0
                              type: number
                            window:
                              default: 30s
                              description: No replica is removed until this long after a scale-up, a restart of
                                the operator or a gap in the metrics.
                              maxLength: 32
                              pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                              type: string
                              x-kubernetes-validations:
                              - message: must be between 0s and 24h
                                rule: duration(self) >= duration('0s') && duration(self) <= duration('24h')
                        schedules:
                          description: Higher minimums at set times. Where they overlap, the highest applies.
                          items:
                            description: A higher minimum at set times. It applies from one measured start-up time
                              and two intervals before `start`.
                            required:
                            - start
                            - end
                            - min
                            type: object
                            properties:
                              days:
                                default: []
                                description: The days on which the period starts. Every day, if empty.
                                items:
                                  enum:
                                  - Mon
                                  - Tue
                                  - Wed
                                  - Thu
                                  - Fri
                                  - Sat
                                  - Sun
                                  type: string
                                maxItems: 7
                                type: array
                              start:
                                description: Local time, such as 08:00.
                                maxLength: 5
                                pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
                                type: string
                              end:
                                description: Local time. At or before `start`, it is on the next day.
                                maxLength: 5
                                pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
                                type: string
                              timeZone:
                                default: UTC
                                description: An IANA name, such as Europe/Paris.
                                maxLength: 64
                                pattern: ^[A-Za-z][-+/_A-Za-z0-9]*$
                                type: string
                              min:
                                description: The minimum during the period. `replicas.max` still applies.
                                maximum: 100000
                                minimum: 0
                                type: integer
                          maxItems: 16
                          type: array
                        fallback:
                          description: What to do when the metrics stay away. Without it the count is held, or raised
                            from zero to one.
                          required:
                          - replicas
                          type: object
                          properties:
                            replicas:
                              description: Raise the count to this. A higher count is kept.
                              maximum: 100000
                              minimum: 0
                              type: integer
                            afterFailures:
                              default: 3
                              description: How many reads in a row must fail first.
                              maximum: 10000
                              minimum: 1
                              type: integer
                    cpu:
                      description: Fields of `spec.cpu` to replace for this target. A nested object is replaced
                        whole.
                      type: object
                      properties:
                        algorithm:
                          description: CONGO descends the end-to-end cost by probing; ProductForm steers each queue
                            to a target length.
                          enum:
                          - CONGO
                          - ProductForm
                          type: string
                        min:
                          description: The lowest limit.
                          maxLength: 32
                          pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2}|[KMGTPE]i|[numkMGTPE])?$
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: must be at least 1m
                            rule: '!quantity(string(self)).isLessThan(quantity(''1m''))'
                        max:
                          description: 'The highest limit: one above it is cut at once. Left out, raises stop at
                            4 or the template''s limit, whichever is higher, and `min` may be at most 4.'
                          maxLength: 32
                          pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2}|[KMGTPE]i|[numkMGTPE])?$
                          x-kubernetes-int-or-string: true
                          x-kubernetes-validations:
                          - message: must be at least 1m
                            rule: '!quantity(string(self)).isLessThan(quantity(''1m''))'
                        container:
                          description: The container to tune. By default the only one, the pod's default container,
                            or the one named as the target.
                          maxLength: 63
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          type: string
                        price:
                          description: For CONGO, what one core of limit costs per second, in the units of the objective's
                            weights.
                          maximum: 1000000.0
                          minimum: 1.0e-06
                          type: number
                        queue:
                          description: For ProductForm, the mean number of requests to have in flight in each pod.
                          maximum: 10000.0
                          minimum: 0.01
                          type: number
                        resize:
                          description: InPlace never restarts a container. Rollout tries every limit through the
                            pod template, which replaces pods.
                          enum:
                          - InPlace
                          - Rollout
                          type: string
                        persistEvery:
                          description: Write a settled limit to the pod template at most this often. Each write
                            starts a rollout. By default, never.
                          maxLength: 32
                          pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                          type: string
                          x-kubernetes-validations:
                          - message: must be between 10s and 8760h
                            rule: duration(self) >= duration('10s') && duration(self) <= duration('8760h')
                        learning:
                          description: How limits are learned. The targets learn together, so the first one with
                            a `cpu` section decides.
                          type: object
                          properties:
                            window:
                              description: How long each set of limits is measured. By default, as long as 300 requests
                                take, within 4 to 40 intervals.
                              maxLength: 32
                              pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                              type: string
                              x-kubernetes-validations:
                              - message: must be between 1s and 6h
                                rule: duration(self) >= duration('1s') && duration(self) <= duration('6h')
                            step:
                              default: 0.25
                              description: The largest share of a limit that one step may cut.
                              maximum: 0.5
                              minimum: 0.01
                              type: number
                            probe:
                              default: 0.3
                              description: The share of the headroom above use by which CONGO's probes move a limit.
                                With 0 there are no probes.
                              maximum: 0.5
                              minimum: 0
                              type: number
                            reset:
                              default: ''
                              description: Change this text to discard what has been learned.
                              maxLength: 63
                              type: string
                maxItems: 64
                minItems: 1
                type: array
              metrics:
                description: 'Where the signals come from: a preset, a histogram, or queries, which may also replace
                  some of their signals.'
                type: object
                x-kubernetes-validations:
                - fieldPath: .queries
                  message: without a preset or a histogram, give arrivals or completions, and latency or inFlight
                  rule: has(self.preset) || has(self.histogram) || (has(self.queries) && (has(self.queries.arrivals)
                    || has(self.queries.completions)) && (has(self.queries.latency) || has(self.queries.inFlight)))
                - fieldPath: .histogram
                  message: give a preset or a histogram, not both
                  rule: '!(has(self.preset) && has(self.histogram))'
                - fieldPath: .exclude
                  message: routes needs a histogram, or one of the presets ingress-nginx, opentelemetry
                  rule: '!has(self.exclude) || !(size(self.exclude.routes) > 0) || has(self.histogram) || (has(self.preset)
                    && self.preset in [''ingress-nginx'', ''opentelemetry''])'
                - fieldPath: .exclude
                  message: statusCodes needs a histogram, or one of the presets istio, traefik, ingress-nginx, opentelemetry
                  rule: '!has(self.exclude) || !(size(self.exclude.statusCodes) > 0) || has(self.histogram) || (has(self.preset)
                    && self.preset in [''istio'', ''traefik'', ''ingress-nginx'', ''opentelemetry''])'
                - fieldPath: .exclude
                  message: fasterThan needs a histogram, or one of the presets istio, traefik, ingress-nginx, opentelemetry
                  rule: '!has(self.exclude) || !(has(self.exclude.fasterThan)) || has(self.histogram) || (has(self.preset)
                    && self.preset in [''istio'', ''traefik'', ''ingress-nginx'', ''opentelemetry''])'
                properties:
                  source:
                    default: default
                    description: A Prometheus that the operator's administrator has listed.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  preset:
                    description: Ready-made queries for the metrics that this system exports. `cpu` reads only cAdvisor's
                      CPU use.
                    enum:
                    - istio
                    - linkerd
                    - envoy
                    - traefik
                    - ingress-nginx
                    - opentelemetry
                    - vllm
                    - cpu
                    type: string
                  histogram:
                    description: A histogram, or a summary, of request durations that the target's pods export.
                    required:
                    - name
                    type: object
                    x-kubernetes-validations:
                    - fieldPath: .unit
                      message: is required, because the name does not show it
                      rule: has(self.unit) || self.name.matches('[_.:](seconds|milliseconds|millis|ms|microseconds|nanoseconds)($|[_.:])')
                    - fieldPath: .name
                      message: must not end in _count, _sum or _bucket
                      rule: '!self.name.matches(''_(count|sum|bucket)$'')'
                    properties:
                      name:
                        description: Its name, without `_count`, `_sum` or `_bucket`.
                        maxLength: 200
                        pattern: ^[a-zA-Z_:][-a-zA-Z0-9_:.]*$
                        type: string
                      unit:
                        description: Needed unless the name has it, as in `_seconds`, `_milliseconds` or `_ms`.
                        enum:
                        - s
                        - ms
                        - us
                        - ns
                        type: string
                      includesQueue:
                        default: false
                        description: Whether its clock also runs while a request waits for a worker. An application's
                          own rarely does.
                        type: boolean
                  exclude:
                    description: Requests that count in neither the rate nor the latency.
                    type: object
                    properties:
                      routes:
                        default: []
                        description: Routes as the metrics spell them, or gRPC services or methods. `*` stands for
                          any text.
                        items:
                          maxLength: 128
                          minLength: 1
                          type: string
                        maxItems: 16
                        type: array
                      statusCodes:
                        default: []
                        description: HTTP status codes.
                        items:
                          maximum: 599
                          minimum: 0
                          type: integer
                        maxItems: 16
                        type: array
                      fasterThan:
                        description: One of the histogram's bounds. It leaves out probes and scrapes that have no
                          route to tell them by.
                        maxLength: 32
                        pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: must be between 1ms and 1s
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('1s')
                      probes:
                        default: true
                        description: Whether to leave out the usual routes of probes and scrapes, such as /healthz
                          and /metrics.
                        type: boolean
                  queries:
                    description: PromQL for each signal. Each gives one number, the total over all of a target's
                      pods. `$namespace` and `$target` stand for the policy's namespace and the target's name.
                    type: object
                    properties:
                      arrivals:
                        description: Requests per second, counted when they arrive. Prefer it to `completions`,
                          which flattens under overload.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      completions:
                        description: Requests per second, counted when they end, failures included.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      inFlight:
                        description: Requests being served or waiting, now.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      waiting:
                        description: Requests waiting for a replica, now.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      latency:
                        description: Mean latency of recent requests, in seconds.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      latencyBuckets:
                        description: 'Requests per second in each cumulative latency bucket: one series per `le`
                          label, in seconds.'
                        maxLength: 4096
                        minLength: 1
                        type: string
                      rejected:
                        description: Requests per second that were turned away or gave up.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      wake:
                        description: Above zero when there is work. It must exist without the target's pods. Needed
                          to scale to zero.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      firstToken:
                        description: A model server's mean time to the first token of recent requests, in seconds.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      firstTokenBuckets:
                        description: As `latencyBuckets`, for the time to the first token.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      promptTokens:
                        description: Prompt tokens that a model server processes per second.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      generatedTokens:
                        description: Tokens that a model server generates per second.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      kvCache:
                        description: The used share of each pod's KV cache, from 0 to 1, summed over the pods.
                        maxLength: 4096
                        minLength: 1
                        type: string
                      age:
                        description: Seconds since the data behind the other queries was scraped. Old data never
                          causes a scale-down.
                        maxLength: 4096
                        minLength: 1
                        type: string
                  emptyIsZero:
                    default: []
                    description: Signals whose empty result means 0, once the target has had series. For any other,
                      an empty result is missing data and the policy holds.
                    items:
                      enum:
                      - arrivals
                      - completions
                      - inFlight
                      - waiting
                      - latency
                      - latencyBuckets
                      - rejected
                      - wake
                      - firstToken
                      - firstTokenBuckets
                      - promptTokens
                      - generatedTokens
                      - kvCache
                      type: string
                    maxItems: 8
                    type: array
              objective:
                default: {}
                description: One target, or what waiting costs against a replica. With none, the default weights
                  apply, or with the preset `cpu` the default utilization.
                type: object
                x-kubernetes-validations:
                - fieldPath: .weights
                  message: give latency or weights, not both
                  rule: '!(has(self.latency) && has(self.weights))'
                - fieldPath: .timeToFirstToken
                  message: give timeToFirstToken without another objective
                  rule: '!has(self.timeToFirstToken) || !(has(self.latency) || has(self.weights) || has(self.utilization))'
                properties:
                  latency:
                    description: A latency target, to be met over each day with the least capacity.
                    required:
                    - target
                    type: object
                    properties:
                      percentile:
                        default: 95
                        description: The percentage of requests that must be within the target.
                        maximum: 99.99
                        minimum: 50
                        type: number
                      target:
                        description: The latency, such as 300ms.
                        maxLength: 32
                        pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: must be between 1ms and 1h
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('1h')
                  timeToFirstToken:
                    description: 'For a model server: a target for the time until a response begins.'
                    required:
                    - target
                    type: object
                    properties:
                      percentile:
                        default: 95
                        description: The percentage of requests that must be within the target.
                        maximum: 99.99
                        minimum: 50
                        type: number
                      target:
                        description: The latency, such as 300ms.
                        maxLength: 32
                        pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: must be between 1ms and 1h
                          rule: duration(self) >= duration('1ms') && duration(self) <= duration('1h')
                  utilization:
                    description: A ceiling on CPU utilization, to be kept over each day with the least capacity.
                      Only for the preset `cpu`.
                    type: object
                    properties:
                      ceiling:
                        default: 80
                        description: The ready pods' CPU use, as a percentage of their request.
                        maximum: 10000
                        minimum: 1
                        type: number
                      percentile:
                        default: 95
                        description: The percentage of the time for which the use must be at or under the ceiling.
                        maximum: 99.99
                        minimum: 50
                        type: number
                  weights:
                    description: What each thing costs, in replica-seconds. A replica with half of its slots in
                      use is half busy, half idle.
                    type: object
                    properties:
                      idle:
                        default: 1
                        description: One second of an idle replica. This is a price, and has nothing to do with
                          `replicas.pool.idle`.
                        maximum: 1000000000.0
                        minimum: 0
                        type: number
                      busy:
                        default: 1
                        description: One second of a busy replica.
                        maximum: 1000000000.0
                        minimum: 0
                        type: number
                      starting:
                        default: 1
                        description: One second of a starting replica.
                        maximum: 1000000000.0
                        minimum: 0
                        type: number
                      waiting:
                        default: 10
                        description: One second of a waiting request.
                        maximum: 1000000000.0
                        minimum: 0
                        type: number
                      rejected:
                        default: 300
                        description: One rejected request.
                        maximum: 1000000000.0
                        minimum: 0
                        type: number
              replicas:
                description: Scale the replica count, with a prewarm pool above demand.
                type: object
                x-kubernetes-validations:
                - fieldPath: .min
                  message: must not be above max
                  rule: self.min <= self.max
                properties:
                  algorithm:
                    default: NSGD
                    description: Non-stationary gradient descent on the pool's three parameters.
                    enum:
                    - NSGD
                    type: string
                  min:
                    default: 1
                    description: The fewest replicas. 0 takes effect only with `metrics.queries.wake`.
                    maximum: 100000
                    minimum: 0
                    type: integer
                  max:
                    default: 100
                    description: The most replicas.
                    maximum: 100000
                    minimum: 1
                    type: integer
                  concurrency:
                    default: 1
                    description: A first guess at how many requests one replica serves at once. Capacity is learned,
                      and 1 counts as no guess.
                    maximum: 1000000.0
                    minimum: 0.01
                    type: number
                  serviceTime:
                    description: The mean time to serve a request, without queueing. It is measured in any case,
                      and never taken to be less.
                    maxLength: 32
                    pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: must be between 10us and 1h
                      rule: duration(self) >= duration('10us') && duration(self) <= duration('1h')
                  startupTime:
                    default: 30s
                    description: How long a replica takes to become ready, until that has been measured.
                    maxLength: 32
                    pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: must be between 1ms and 2h
                      rule: duration(self) >= duration('1ms') && duration(self) <= duration('2h')
                  zeroAfter:
                    default: 5m
                    description: With a minimum of 0, how long the target must be idle before its last replica goes.
                    maxLength: 32
                    pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: must be between 1s and 24h
                      rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                  pool:
                    default: {}
                    description: Where learning starts. The pool is the replicas kept above demand, measured in
                      standard deviations of demand. What is left out is derived from the objective.
                    type: object
                    properties:
                      stock:
                        description: The size that a refill restores, in standard deviations of demand. The status
                          has the learned size under the same name, but in replicas.
                        maximum: 20
                        minimum: 0
                        type: number
                      idle:
                        description: The share of the stock below which the pool is refilled. The status has the
                          learned threshold under the same name, but in replicas.
                        maximum: 1
                        minimum: 0
                        type: number
                      expiration:
                        description: How long a surplus replica lasts, on average.
                        maxLength: 32
                        pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: must be between 1s and 24h
                          rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                  learning:
                    default: {}
                    description: How the pool is learned. The defaults scale themselves to the workload.
                    type: object
                    properties:
                      evidence:
                        default: Both
                        description: Replay tries settings on a queueing model of recent traffic; Live tries them
                          on the workload itself.
                        enum:
                        - Both
                        - Replay
                        - Live
                        - None
                        type: string
                      window:
                        description: How long one probe is measured. By default, ten times the start-up time plus
                          the interval.
                        maxLength: 32
                        pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: must be between 1s and 24h
                          rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                      probe:
                        default: 1
                        description: Scales the size of probes down from the default.
                        maximum: 1
                        minimum: 0.001
                        type: number
                      step:
                        default: 1
                        description: Scales the size of learning steps. Bounds and rate limits apply whatever it
                          is.
                        maximum: 1000
                        minimum: 0.001
                        type: number
                      forecast:
                        default: true
                        description: Anticipate daily and weekly cycles, once they have proved to predict this workload,
                          and bursts at regular times.
                        type: boolean
                      reset:
                        default: ''
                        description: Change this text to discard what has been learned.
                        maxLength: 64
                        type: string
                  scaleUp:
                    default: {}
                    description: Limits on growth. The larger of the two rates applies.
                    type: object
                    properties:
                      podsPerMinute:
                        default: 20
                        description: Replicas that may be added in any minute.
                        maximum: 100000
                        minimum: 1
                        type: integer
                      percentPerMinute:
                        default: 900
                        description: Growth that is allowed in any minute.
                        maximum: 100000
                        minimum: 0
                        type: integer
                      tolerance:
                        default: 0
                        description: Ignore a recommendation to grow by no more than this share of the count.
                        maximum: 1
                        minimum: 0
                        type: number
                  scaleDown:
                    default: {}
                    description: Limits on shrinking. The larger of the two rates applies.
                    type: object
                    properties:
                      podsPerMinute:
                        default: 2
                        description: Replicas that may be removed in any minute.
                        maximum: 100000
                        minimum: 0
                        type: integer
                      percentPerMinute:
                        default: 50
                        description: The share of replicas that may be removed in any minute.
                        maximum: 100
                        minimum: 0
                        type: integer
                      tolerance:
                        default: 0
                        description: Ignore a recommendation to shrink by no more than this share of the count.
                        maximum: 1
                        minimum: 0
                        type: number
                      window:
                        default: 30s
                        description: No replica is removed until this long after a scale-up, a restart of the operator
                          or a gap in the metrics.
                        maxLength: 32
                        pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: must be between 0s and 24h
                          rule: duration(self) >= duration('0s') && duration(self) <= duration('24h')
                  schedules:
                    default: []
                    description: Higher minimums at set times. Where they overlap, the highest applies.
                    items:
                      description: A higher minimum at set times. It applies from one measured start-up time and
                        two intervals before `start`.
                      required:
                      - start
                      - end
                      - min
                      type: object
                      properties:
                        days:
                          default: []
                          description: The days on which the period starts. Every day, if empty.
                          items:
                            enum:
                            - Mon
                            - Tue
                            - Wed
                            - Thu
                            - Fri
                            - Sat
                            - Sun
                            type: string
                          maxItems: 7
                          type: array
                        start:
                          description: Local time, such as 08:00.
                          maxLength: 5
                          pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
                          type: string
                        end:
                          description: Local time. At or before `start`, it is on the next day.
                          maxLength: 5
                          pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
                          type: string
                        timeZone:
                          default: UTC
                          description: An IANA name, such as Europe/Paris.
                          maxLength: 64
                          pattern: ^[A-Za-z][-+/_A-Za-z0-9]*$
                          type: string
                        min:
                          description: The minimum during the period. `replicas.max` still applies.
                          maximum: 100000
                          minimum: 0
                          type: integer
                    maxItems: 16
                    type: array
                  fallback:
                    description: What to do when the metrics stay away. Without it the count is held, or raised
                      from zero to one.
                    required:
                    - replicas
                    type: object
                    properties:
                      replicas:
                        description: Raise the count to this. A higher count is kept.
                        maximum: 100000
                        minimum: 0
                        type: integer
                      afterFailures:
                        default: 3
                        description: How many reads in a row must fail first.
                        maximum: 10000
                        minimum: 1
                        type: integer
              cpu:
                description: Tune the CPU limit of one container in each target. The first target's latency is taken
                  as end to end.
                type: object
                x-kubernetes-validations:
                - fieldPath: .min
                  message: must not be above max
                  rule: '!quantity(string(self.min)).isGreaterThan(quantity(has(self.max) ? string(self.max) : ''4''))'
                properties:
                  algorithm:
                    default: CONGO
                    description: CONGO descends the end-to-end cost by probing; ProductForm steers each queue to
                      a target length.
                    enum:
                    - CONGO
                    - ProductForm
                    type: string
                  min:
                    default: 100m
                    description: The lowest limit.
                    maxLength: 32
                    pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2}|[KMGTPE]i|[numkMGTPE])?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be at least 1m
                      rule: '!quantity(string(self)).isLessThan(quantity(''1m''))'
                  max:
                    description: 'The highest limit: one above it is cut at once. Left out, raises stop at 4 or
                      the template''s limit, whichever is higher, and `min` may be at most 4.'
                    maxLength: 32
                    pattern: ^\+?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]{1,2}|[KMGTPE]i|[numkMGTPE])?$
                    x-kubernetes-int-or-string: true
                    x-kubernetes-validations:
                    - message: must be at least 1m
                      rule: '!quantity(string(self)).isLessThan(quantity(''1m''))'
                  container:
                    description: The container to tune. By default the only one, the pod's default container, or
                      the one named as the target.
                    maxLength: 63
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    type: string
                  price:
                    default: 1
                    description: For CONGO, what one core of limit costs per second, in the units of the objective's
                      weights.
                    maximum: 1000000.0
                    minimum: 1.0e-06
                    type: number
                  queue:
                    default: 1
                    description: For ProductForm, the mean number of requests to have in flight in each pod.
                    maximum: 10000.0
                    minimum: 0.01
                    type: number
                  resize:
                    default: InPlace
                    description: InPlace never restarts a container. Rollout tries every limit through the pod template,
                      which replaces pods.
                    enum:
                    - InPlace
                    - Rollout
                    type: string
                  persistEvery:
                    description: Write a settled limit to the pod template at most this often. Each write starts
                      a rollout. By default, never.
                    maxLength: 32
                    pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                    type: string
                    x-kubernetes-validations:
                    - message: must be between 10s and 8760h
                      rule: duration(self) >= duration('10s') && duration(self) <= duration('8760h')
                  learning:
                    default: {}
                    description: How limits are learned. The targets learn together, so the first one with a `cpu`
                      section decides.
                    type: object
                    properties:
                      window:
                        description: How long each set of limits is measured. By default, as long as 300 requests
                          take, within 4 to 40 intervals.
                        maxLength: 32
                        pattern: ^(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+$
                        type: string
                        x-kubernetes-validations:
                        - message: must be between 1s and 6h
                          rule: duration(self) >= duration('1s') && duration(self) <= duration('6h')
                      step:
                        default: 0.25
                        description: The largest share of a limit that one step may cut.
                        maximum: 0.5
                        minimum: 0.01
                        type: number
                      probe:
                        default: 0.3
                        description: The share of the headroom above use by which CONGO's probes move a limit. With
                          0 there are no probes.
                        maximum: 0.5
                        minimum: 0
                        type: number
                      reset:
                        default: ''
                        description: Change this text to discard what has been learned.
                        maxLength: 63
                        type: string
          status:
            description: What the operator sees and does. Counts and conditions are current; other figures can be
              minutes old.
            type: object
            properties:
              observedGeneration:
                description: The generation of the spec that this is about.
                type: integer
              replicas:
                description: The sum of the targets' counts.
                type: integer
              desiredReplicas:
                description: The sum of the counts that Trimtab wants.
                type: integer
              conditions:
                description: The policy's health. Ready sums it up.
                items:
                  description: One aspect of the policy's health.
                  required:
                  - type
                  - status
                  - reason
                  - message
                  - observedGeneration
                  - lastTransitionTime
                  type: object
                  properties:
                    type:
                      description: The aspect, such as Ready.
                      type: string
                    status:
                      description: Whether it holds.
                      enum:
                      - 'True'
                      - 'False'
                      - Unknown
                      type: string
                    reason:
                      description: The cause, as one CamelCase word.
                      type: string
                    message:
                      description: The cause, for people.
                      type: string
                    observedGeneration:
                      description: The generation of the spec that this is about.
                      type: integer
                    lastTransitionTime:
                      description: When `status` last changed.
                      format: date-time
                      type: string
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              targets:
                description: Each workload whose replicas or CPU limits the policy sets.
                items:
                  required:
                  - name
                  type: object
                  properties:
                    name:
                      description: The workload's name.
                      type: string
                    replicas:
                      description: The count that the workload is set to.
                      type: integer
                    readyReplicas:
                      description: How many replicas are ready.
                      type: integer
                    desiredReplicas:
                      description: The count that Trimtab wants. In Recommend mode, this is the recommendation.
                      type: integer
                    demand:
                      description: Replicas' worth of work that is expected.
                      type: number
                    lastScaleTime:
                      description: When Trimtab last changed the count.
                      format: date-time
                      type: string
                    decision:
                      description: Why the desired count is what it is.
                      required:
                      - reason
                      - message
                      type: object
                      properties:
                        reason:
                          description: One CamelCase word.
                          type: string
                        message:
                          description: One sentence.
                          type: string
                    hold:
                      description: Why the count is not following demand. Absent when it is.
                      required:
                      - reason
                      - message
                      type: object
                      properties:
                        reason:
                          description: One CamelCase word.
                          type: string
                        message:
                          description: One sentence.
                          type: string
                    capacity:
                      description: What one pod can carry, in requests per second, as learned so far.
                      type: object
                      properties:
                        estimate:
                          description: The most that it can serve. Latency rises steeply near this, so Trimtab runs
                            pods below it.
                          type: number
                        low:
                          description: The lower end of the range that is likely to hold the true figure.
                          type: number
                        high:
                          description: The upper end of that range. Absent until pods have been busy enough for
                            latency to rise.
                          type: number
                        proven:
                          description: The most that a pod has lately been seen to keep up. A scale-down goes only
                            a small step beyond it.
                          type: number
                    utilization:
                      description: CPU use, under the preset `cpu`.
                      type: object
                      properties:
                        percent:
                          description: The ready pods' use, as a percentage of their request.
                          type: number
                        percentOfTimeOverCeiling:
                          description: Over about the last day.
                          type: number
                        idleCores:
                          description: What a pod has been found to use with no work. It errs low.
                          type: number
                    pool:
                      description: The prewarm pool, as learned so far.
                      type: object
                      properties:
                        stock:
                          description: The size that a refill restores, in replicas. In the spec, `stock` is in
                            standard deviations of demand.
                          type: number
                        idle:
                          description: The size below which the pool is refilled, in replicas. In the spec, `idle`
                            is a share of `stock`.
                          type: number
                        expirationSeconds:
                          description: How long a surplus replica lasts, on average.
                          type: number
                    learning:
                      description: How far learning has come.
                      required:
                      - liveIterations
                      - replayIterations
                      - forecasting
                      type: object
                      properties:
                        liveIterations:
                          description: Completed steps that were measured on the workload itself.
                          type: integer
                        replayIterations:
                          description: Completed steps that were measured on a model of recent traffic.
                          type: integer
                        experiment:
                          description: The live probe that is under way.
                          type: string
                        forecasting:
                          description: Whether daily and weekly cycles are being anticipated.
                          type: boolean
                        serviceSeconds:
                          description: The mean time to serve a request, without queueing.
                          type: number
                        startupSeconds:
                          description: How long a replica takes to become ready.
                          type: number
                    handOver:
                      description: The time with Trimtab in charge, beside the previous autoscaler's.
                      required:
                      - comparison
                      type: object
                      properties:
                        time:
                          description: When Trimtab first set the count, or when this record began if that is later.
                          format: date-time
                          type: string
                        hours:
                          description: For how long Trimtab has been in charge since. Pauses, and times without
                            an operator, do not count.
                          type: number
                        baselineHours:
                          description: How much of the previous autoscaler is on record.
                          type: number
                        comparison:
                          description: What `likeLoad` counts, or why it is absent.
                          required:
                          - reason
                          - message
                          type: object
                          properties:
                            reason:
                              description: One CamelCase word.
                              type: string
                            message:
                              description: One sentence.
                              type: string
                        total:
                          description: What a span of time used and delivered. A figure that was not measured is
                            absent.
                          type: object
                          properties:
                            replicaHours:
                              description: Counted from the replicas that were asked for. In `likeLoad`, ready replicas
                                are counted instead if `comparison` says so.
                              type: number
                            percentMissed:
                              description: The requests that were slower than the target or refused; under the preset
                                `cpu`, the time over the ceiling.
                              type: number
                            meanLatencySeconds:
                              description: Under `timeToFirstToken`, until the first token.
                              type: number
                        likeLoad:
                          description: The two autoscalers at equal load. Only request rates that both have served
                            count, and each rate is weighted by the time that Trimtab has spent at it.
                          required:
                          - trimtab
                          - previous
                          type: object
                          properties:
                            percentOfTime:
                              description: The part of `hours` that is compared. The rest is left out of both sides.
                              type: number
                            percentSaved:
                              description: Of the previous autoscaler's replica-hours; negative if Trimtab used
                                more. Absent if the pods' size changed.
                              type: number
                            trimtab:
                              description: What a span of time used and delivered. A figure that was not measured
                                is absent.
                              type: object
                              properties:
                                replicaHours:
                                  description: Counted from the replicas that were asked for. In `likeLoad`, ready
                                    replicas are counted instead if `comparison` says so.
                                  type: number
                                percentMissed:
                                  description: The requests that were slower than the target or refused; under the
                                    preset `cpu`, the time over the ceiling.
                                  type: number
                                meanLatencySeconds:
                                  description: Under `timeToFirstToken`, until the first token.
                                  type: number
                            previous:
                              description: What a span of time used and delivered. A figure that was not measured
                                is absent.
                              type: object
                              properties:
                                replicaHours:
                                  description: Counted from the replicas that were asked for. In `likeLoad`, ready
                                    replicas are counted instead if `comparison` says so.
                                  type: number
                                percentMissed:
                                  description: The requests that were slower than the target or refused; under the
                                    preset `cpu`, the time over the ceiling.
                                  type: number
                                meanLatencySeconds:
                                  description: Under `timeToFirstToken`, until the first token.
                                  type: number
                    queries:
                      description: The raw result of each query.
                      items:
                        required:
                        - signal
                        type: object
                        properties:
                          signal:
                            description: The signal that the query provides.
                            type: string
                          value:
                            description: The total over the target's pods. For latencyBuckets, the requests per
                              second in all the buckets.
                            type: number
                          error:
                            description: Why there is no usable value.
                            type: string
                      type: array
                    cpu:
                      description: The tuned container's CPU, for each pod.
                      type: object
                      properties:
                        limit:
                          description: The limit that is in force; the lowest, while pods differ.
                          type: string
                        desiredLimit:
                          description: The limit that Trimtab wants. In Recommend mode, this is the recommendation.
                          type: string
                        lastGoodLimit:
                          description: The limit that a breach, a pause or a deletion returns to.
                          type: string
                        usedCores:
                          description: The mean use.
                          type: number
                        throttledShare:
                          description: The share of scheduling periods in which the limit was reached.
                          type: number
                        decision:
                          description: Why the desired limit is what it is.
                          required:
                          - reason
                          - message
                          type: object
                          properties:
                            reason:
                              description: One CamelCase word.
                              type: string
                            message:
                              description: One sentence.
                              type: string
                        hold:
                          description: Why the limit is not being tuned. Absent when it is.
                          required:
                          - reason
                          - message
                          type: object
                          properties:
                            reason:
                              description: One CamelCase word.
                              type: string
                            message:
                              description: One sentence.
                              type: string
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              state:
                description: What has been learned, for the operator to resume from.
                required:
                - uid
                - data
                type: object
                properties:
                  uid:
                    description: The policy that learned it. A copy of the policy starts afresh.
                    type: string
                  data:
                    description: Versioned text, whose form is not part of the API.
                    type: string

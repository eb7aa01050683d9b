# No image is published: build the Dockerfile's target `operator`, push it, and name it here.
image:
  repository: trimtab
  tag: ""  # the chart's appVersion, if empty
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The Prometheus servers that policies may name. A policy that names none uses `default`.
# Secrets are in the release's namespace. They are mounted, so the operator needs no right to read them.
sources: {}
#  default:
#    url: http://prometheus.monitoring:9090
#    bearerToken: {secret: prometheus-reader, key: token}
#    basicAuth:                            # in place of bearerToken
#      username: trimtab
#      password: {secret: prometheus-reader, key: password}
#    ca: {secret: prometheus-ca, key: ca.crt}
#    tenant: team-a                        # sent as X-Scope-OrgID
#    timeout: 5s
#    maxAge: 2m                            # older data never causes a scale-down
#    allowQueries: true                    # false confines policies to the presets
#    labels: {cluster: eu}                 # for a store that holds several clusters
#    maxQueryBytes: 16384                  # raise it for Prometheus, with hundreds of targets
#    sharedEnvoys:                         # gateways whose series policies in other namespaces may read
#      - {namespace: envoy-gateway-system, clusters: "httproute/$namespace/$target/rule/*"}

# The namespaces to serve, each through a Role of its own. If empty, all of them, through a ClusterRole.
namespaces: []

# Serve only the policies and workloads whose labels match, such as `shard=a` or `!shard`.
selector: ""

# One copy leads, through a Lease in the release's namespace. The others stand by.
replicas: 2

# Kinds with a scale subresource that policies may target, besides Deployments and StatefulSets.
extraKinds: []
#  - {apiGroup: argoproj.io, resource: rollouts}

# Rights for policies with a `cpu` section.
cpu:
  # To resize pods in place, and to note each workload's last good limit on it.
  resize: true
  # To edit Deployments and StatefulSets, for `persistEvery` and `resize: Rollout`. Kubernetes cannot confine this right
  # to CPU: it would let the operator change what any pod runs.
  templates: false

crd:
  # False for a second release in the same cluster. The CRD is upgraded with the chart and kept at uninstall.
  install: true

# Before `helm uninstall`, a pod wakes the workloads that are at zero and ends CPU trials.
# Set this to false if you apply the output of `helm template`, which would run that pod at once.
uninstallHook: true

logLevel: info

# For an older cluster whose certificate fails the strict checks of Python 3.13. Its chain and host are still checked.
laxCertificates: false

# See docs/how-to/monitoring.md. The first two need the Prometheus Operator's CRDs.
monitoring:
  serviceMonitor: false
  alerts: false
  # A ConfigMap for Grafana's dashboard sidecar.
  dashboard: false
  # For all three, such as the label by which your Prometheus selects them.
  labels: {}

resources:
  requests: {cpu: 100m, memory: 192Mi}
  limits: {memory: 512Mi}

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

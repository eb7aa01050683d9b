apiVersion: v1
kind: Namespace
metadata: {name: tutorial}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: sample}
spec:
  # No `replicas`: an autoscaler owns the count.
  selector: {matchLabels: {app: sample}}
  template:
    metadata:
      labels: {app: sample}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "8080"}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: sample
          image: python:3.11-slim
          command: [python, /programs/service.py]
          env: [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]
          ports: [{name: http, containerPort: 8080}]
          readinessProbe: {httpGet: {path: /ready, port: http}, periodSeconds: 2}
          resources: {requests: {cpu: 50m, memory: 32Mi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: programs, mountPath: /programs}]
      volumes: [{name: programs, configMap: {name: programs}}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: visitors}
spec:
  selector: {matchLabels: {app: visitors}}
  template:
    metadata: {labels: {app: visitors}}
    spec:
      serviceAccountName: visitors
      securityContext: {runAsNonRoot: true, runAsUser: 65532, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: visitors
          image: python:3.11-slim
          command: [python, /programs/visitors.py]
          resources: {requests: {cpu: 20m, memory: 32Mi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts: [{name: programs, mountPath: /programs}]
      volumes: [{name: programs, configMap: {name: programs}}]
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: visitors}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: visitors}
rules: [{apiGroups: [""], resources: [pods], verbs: [list]}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: visitors}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: visitors}
subjects: [{kind: ServiceAccount, name: visitors}]

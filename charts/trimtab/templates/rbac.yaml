apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "trimtab.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "trimtab.labels" . | nindent 4 }}
{{- $kind := ternary "ClusterRole" "Role" (empty .Values.namespaces) }}
{{- /* Roles live outside the release's namespace, where its name alone might not be unique. */}}
{{- $role := printf "%s:%s" .Release.Namespace (include "trimtab.name" .) }}
{{- range $namespace := .Values.namespaces | default (list "") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  name: {{ $role | quote }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "trimtab.labels" $ | nindent 4 }}
rules:
  - apiGroups: [trimtab.dev]
    resources: [autoscalerpolicies]
    verbs: [list, watch]
  - apiGroups: [trimtab.dev]
    resources: [autoscalerpolicies/status]
    verbs: [patch]
  - apiGroups: [apps]
    resources: [deployments, statefulsets]
    verbs: [get, list, watch]
  - apiGroups: [apps]
    resources: [deployments/scale, statefulsets/scale]
    verbs: [update]
  # For the annotations that outlive a policy: its scale to zero, and the last good CPU limit.
  # This subresource cannot change the spec.
  - apiGroups: [apps]
    resources: [deployments/status, statefulsets/status]
    verbs: [patch]
  - apiGroups: [autoscaling]
    resources: [horizontalpodautoscalers]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  {{- if or $.Values.cpu.resize $.Values.cpu.templates }}
  - apiGroups: [""]
    resources: [pods, limitranges, resourcequotas]
    verbs: [list]
  - apiGroups: [autoscaling.k8s.io]
    resources: [verticalpodautoscalers]
    verbs: [list]
  {{- end }}
  {{- if $.Values.cpu.resize }}
  - apiGroups: [""]
    resources: [pods/resize]
    verbs: [patch]
  {{- end }}
  {{- if $.Values.cpu.templates }}
  - apiGroups: [apps]
    resources: [deployments, statefulsets]
    verbs: [patch]
  {{- end }}
  {{- range $.Values.extraKinds }}
  - apiGroups: [{{ quote .apiGroup }}]
    resources: [{{ quote .resource }}]
    verbs: [get]
  - apiGroups: [{{ quote .apiGroup }}]
    resources: ["{{ .resource }}/scale"]
    verbs: [get, update]
  {{- end }}
  {{- if $.Values.extraKinds }}
  # To count the ready pods of a kind whose status does not.
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  name: {{ $role | quote }}
  {{- with $namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "trimtab.labels" $ | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $role | quote }}
subjects:
  - kind: ServiceAccount
    name: {{ include "trimtab.name" $ }}
    namespace: {{ $.Release.Namespace | quote }}
{{- end }}

{{- define "trimtab.name" -}}
{{- ternary .Release.Name (printf "%s-trimtab" .Release.Name) (contains "trimtab" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "trimtab.selector" -}}
app.kubernetes.io/name: trimtab
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "trimtab.labels" -}}
{{ include "trimtab.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end -}}

{{/* The operator's settings file: the sources, with each Secret replaced by the path at which it is mounted. */}}
{{- define "trimtab.settings" -}}
{{- $sources := dict -}}
{{- range $name, $given := .Values.sources -}}
  {{- $source := omit $given "bearerToken" "basicAuth" "ca" -}}
  {{- $folder := printf "/etc/trimtab/sources/%s" $name -}}
  {{- if $given.bearerToken -}}
    {{- $_ := set $source "bearerTokenFile" (printf "%s/token" $folder) -}}
  {{- end -}}
  {{- with $given.basicAuth -}}
    {{- $_ := set $source "basicAuth" (dict "username" .username "passwordFile" (printf "%s/password" $folder)) -}}
  {{- end -}}
  {{- if $given.ca -}}
    {{- $_ := set $source "caFile" (printf "%s/ca.crt" $folder) -}}
  {{- end -}}
  {{- $_ := set $sources $name $source -}}
{{- end -}}
{{- toYaml (dict "sources" $sources) -}}
{{- end -}}

{{/* What the operator's pods and the uninstall hook's have in common. */}}
{{- define "trimtab.pod" -}}
serviceAccountName: {{ include "trimtab.name" . }}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
{{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
{{- with get $.Values $field }}
{{ toYaml (dict $field .) }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "trimtab.container" -}}
image: "{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}"
imagePullPolicy: {{ .Values.image.pullPolicy }}
resources:
  {{- toYaml .Values.resources | nindent 2 }}
securityContext:
  # containerd 1.6 takes the image's user but not its group. For the whole pod, it would need a user too.
  runAsGroup: 65532
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end -}}

{{- define "trimtab.args" -}}
- --lease={{ .Release.Namespace }}/{{ include "trimtab.name" . }}
- --log-level={{ .Values.logLevel }}
{{- range .Values.namespaces }}
- --namespace={{ . }}
{{- end }}
{{- with .Values.selector }}
- {{ printf "--selector=%s" . | quote }}
{{- end }}
{{- if .Values.laxCertificates }}
- --lax-certificates
{{- end }}
{{- end -}}

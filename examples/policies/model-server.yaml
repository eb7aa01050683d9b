# A vLLM deployment, scaled for the time to the first token. See docs/how-to/model-servers.md.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: llama}
spec:
  mode: Recommend  # change to Auto to hand over
  targets: [{name: llama}]
  metrics: {preset: vllm}
  objective:
    timeToFirstToken: {percentile: 95, target: 2500ms}
  replicas: {min: 1, max: 24, startupTime: 4m}

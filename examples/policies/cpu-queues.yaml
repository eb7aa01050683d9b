# No probes: each service gets the CPU that keeps its queue at a stated length.
apiVersion: trimtab.dev/v1alpha1
kind: AutoscalerPolicy
metadata: {name: shop}
spec:
  mode: Recommend  # change to Auto to hand over
  targets:
    - {name: front}
    - {name: cart}
    - {name: stock}
    - {name: price}
    - {name: audit, cpu: {queue: 4}}  # nobody waits for it
  metrics:
    preset: opentelemetry
    queries:
      # The service's own work, without the requests that only wait for another service.
      inFlight: sum(worker_pool_jobs{namespace="$namespace", app="$target"})
  cpu: {algorithm: ProductForm, queue: 1.5}

# The sample service and its visitors, for docs/tutorial.md.
namespace: tutorial
resources: [sample.yaml]
configMapGenerator:
  - {name: programs, files: [service.py, visitors.py]}

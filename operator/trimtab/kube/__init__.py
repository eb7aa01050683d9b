"""The operator on a cluster. Each part imports only from those after it:

process, loop, status, backend, cpu, workloads and election, client.
"""

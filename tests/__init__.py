"""A regular package, because SimFaaS installs a `tests` of its own that would win over a namespace package."""

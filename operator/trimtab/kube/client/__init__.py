"""Talking to the API server: logging in, requests, their concurrency limit and fence, and watched caches."""

# A made-up day of a threaded service that uses 20 cores on average, on one-core pods behind a plain Service.
duration: 24h
arrivals:
  daily: {mean: 50, swing: 0.5, peakAt: 15h}
balancer: random
cores: 1
concurrency: 64
service: {mean: 400ms}

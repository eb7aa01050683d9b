# A made-up day of a threaded service behind a plain Service: each pod has one core and its own queue.
duration: 24h
arrivals:
  daily: {mean: 15, swing: 0.6, peakAt: 15h}
  bursts: {factor: 1.5, every: 2h, lasting: 5m}
balancer: random
cores: 1
concurrency: 50
service: {mean: 400ms}
io: {mean: 300ms}
startup: {distribution: lognormal, mean: 30s, cv: 0.3}

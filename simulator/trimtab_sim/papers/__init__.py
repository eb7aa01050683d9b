"""What only reproduces the papers. Neither the operator nor `simulate`, `backtest` or `scan` uses any of it."""

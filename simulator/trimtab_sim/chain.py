"""The released name of `trimtab_sim.papers.chain`, kept for the programs that import it."""

import sys
from importlib import import_module

for _name in ("exact", "kernels", "model", "search", "stationary", "system", "training"):
    globals()[_name] = sys.modules[f"{__name__}.{_name}"] = import_module(f"trimtab_sim.papers.chain.{_name}")

"""Draws docs/images/nn5_savings.png anew: python benchmarks/readme_picture.py [nn5.tsf]"""

import sys
from dataclasses import replace
from pathlib import Path

import cashcast
from cashcast.plots.canvas import MUTED, png
from cashcast.reading.datasets import NN5_COUNTRY, NN5_CREDIT

ROOT = Path(__file__).parent.parent

fleet = cashcast.read(sys.argv[1] if sys.argv[1:] else "nn5", country=NN5_COUNTRY)
fleet = replace(fleet, name=f"NN5, {fleet.n_atms} real ATMs, weekly loads")
result = cashcast.run_backtest(fleet, config=ROOT / "configs" / "weekly.yaml", mlflow=False)
figure = cashcast.plots.savings(result)
figure.supxlabel(NN5_CREDIT, x=0.99, ha="right", size=8, color=MUTED)
(ROOT / "docs" / "images" / "nn5_savings.png").write_bytes(png(figure))
print(result.best[["model", "policy", "cost_bp", "saving_percent", "saving_low", "saving_high", "fill_rate"]])

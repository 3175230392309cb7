"""A backtest's result: its tables, its files and its MLflow runs."""

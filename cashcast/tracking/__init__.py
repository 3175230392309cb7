"""All of MLflow: the store, the runs of a backtest, saved views and logged models."""

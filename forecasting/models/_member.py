"""The pickles of models logged by 0.1.0 look for `Member` under this module's name."""

from forecasting.member import Member

__all__ = ["Member"]

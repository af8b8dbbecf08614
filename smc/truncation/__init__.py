"""Grows a finite chain inside an infinite one, and gathers evidence on what lies outside."""

from smc.truncation._outlook import Outlook, look_ahead
from smc.truncation._window import Levels, Window

__all__ = ["Levels", "Outlook", "Window", "look_ahead"]

"""The pattern of a series' dates: which are missing, and which come next."""

from tsnets.datasets.calendars.base import Calendar
from tsnets.datasets.calendars.inference import infer_calendar

__all__ = ["Calendar", "infer_calendar"]

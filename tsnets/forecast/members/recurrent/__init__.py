"""The recurrent member: networks that have learnt a series' rule, and forecast on their own outputs."""

from tsnets.forecast.members.recurrent.evidence import rule_prior
from tsnets.forecast.members.recurrent.fitting import fit_loop
from tsnets.forecast.members.recurrent.loop import Loop

__all__ = ["Loop", "fit_loop", "rule_prior"]

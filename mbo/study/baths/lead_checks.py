"""The former name of mbo.study.lead_doubts, until its last two importers have followed the move."""

from mbo.study.lead_doubts import instability_advice, sum_rule_advice

__all__ = ["instability_advice", "sum_rule_advice"]

"""Controllers that feed back a measured or estimated state."""

from tuner.families.state.deadbeat import Deadbeat
from tuner.families.state.feedback import StateFeedback
from tuner.families.state.lqr import LQR

FAMILIES = (StateFeedback, LQR, Deadbeat)

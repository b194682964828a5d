"""Test a penalty or a loss against itself, for those who write one."""

from admmkit.testing.losses import check_loss
from admmkit.testing.walk import check_penalty

__all__ = ["check_loss", "check_penalty"]

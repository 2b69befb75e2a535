"""`Recording`, and the rules that turn raw intervals or beat times into one."""

from bayeshrv.recording.core import Recording

__all__ = ["Recording"]

"""The reference DERMS. It sees only what any DERMS sees."""

from me.controllers.proportional.derms import Proportional

__all__ = ["Proportional"]

"""The modal path of a bridge."""

from .path import Curve, modal_path

__all__ = ["Curve", "modal_path"]

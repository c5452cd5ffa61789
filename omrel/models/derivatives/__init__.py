"""Gradients of the true model: its own, once they have passed a check, or finite differences."""

from omrel.models.derivatives.differentiator import Differentiator

__all__ = ["Differentiator"]

"""Warnings for assumptions of a design that can fail unseen."""

"""Distributions of ξ. They know their cumulant generating function, and no physics."""

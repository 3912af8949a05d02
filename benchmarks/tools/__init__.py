"""Timing, printing and plotting, and residuals that share no code with the package."""

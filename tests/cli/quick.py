"""Options that make a command train in a moment."""

QUICK = "--model mlp --hidden 8 --members 1 --steps 40"

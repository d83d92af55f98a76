"""The experiments of Levitt and Martinsson on peeling with graph colouring. Run `python -m examples.paper`."""

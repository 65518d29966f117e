"""The whole network in one process, with compiled kernels. See docs/simulator.md."""

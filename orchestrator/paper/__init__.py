"""The paper's experiments, redone. See docs/paper.md."""

"""The link abstraction: bursts that are described and not sampled. See docs/fidelity.md."""

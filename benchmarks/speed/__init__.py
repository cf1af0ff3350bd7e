"""randres beside its peers. See docs/performance.md."""

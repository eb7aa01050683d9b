"""Pod size, chosen together with the count. See docs/explanation/pod-size.md."""

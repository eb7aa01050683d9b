"""Pod size, chosen together with the count. See docs/pod-size.md."""

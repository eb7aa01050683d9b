"""What a tick leaves behind: the policy's status and learned state, Events, and the operator's own metrics."""

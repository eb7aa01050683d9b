"""A real kubelet and containerd, in a QEMU guest where they may change the kernel's settings."""

"""Every private or experimental name of JAX, and every compiler option."""

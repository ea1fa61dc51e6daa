"""The `jaxreset` command. Its modules import JAX only once there is work to do."""

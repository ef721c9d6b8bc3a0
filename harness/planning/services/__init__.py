"""Find the services that have a problem, and fix them one by one."""

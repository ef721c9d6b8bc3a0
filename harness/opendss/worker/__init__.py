"""The child process that runs OpenDSS, and the jobs that it does."""

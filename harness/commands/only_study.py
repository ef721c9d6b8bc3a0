"""For a process that runs one study and then ends, as the command line does."""

from harness.opendss.worker import spare_processes


def this_is_the_only_study() -> None:
    """OpenDSS then starts at once and ends with the search, so that its memory is free while the page is drawn."""
    spare_processes.keep_none()
    spare_processes.start_first()

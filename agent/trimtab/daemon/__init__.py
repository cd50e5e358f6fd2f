"""The process around the loop: schedule, signals, lock and control socket."""

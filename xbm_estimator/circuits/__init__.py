"""From settings to gates, on a device if there is one."""

"""Force and angle sensors: serial lines and NI-DAQ analog inputs."""

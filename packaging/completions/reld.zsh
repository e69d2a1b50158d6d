#compdef reld

_arguments \
	'--policy-dir=[where the policy files are]:directory:_directories' \
	'--state-dir=[where the history is kept]:directory:_directories' \
	'--socket=[the control socket]:socket:_files' \
	'--node=[the name of this host in policies]:name:' \
	'--driver=[how tasks are run]:driver:(auto systemd direct)' \
	'--release[give every unit back to systemd and exit]' \
	'--reboot-command=[how to reboot this host]:command:_cmdstring' \
	'--poweroff-command=[how to power this host off]:command:_cmdstring' \
	'--shutdown-timeout=[how long a shutdown may hang]:duration:' \
	'--watchdog=[the hardware watchdog to arm]:device:_files' \
	'--port=[the first of two TCP ports for a new cluster]:port:' \
	'--metrics=[where to serve Prometheus]:address:' \
	'--slow-election[keep the election time-out of 4 to 9 s]' \
	'--debug[log details]' \
	'--version[print the version]'

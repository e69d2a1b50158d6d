#compdef reld

_arguments \
	'--policy-dir=[where the policy files are]:directory:_directories' \
	'--state-dir=[where the history is kept]:directory:_directories' \
	'--socket=[the control socket]:socket:_files' \
	'--node=[the name of this host in policies]:name:' \
	'--driver=[how tasks are run]:driver:(auto systemd direct)' \
	'--release[give every unit back to systemd and exit]' \
	'--prepare-restart[ask the running agent to get a longer lease]' \
	'--version[print the version]'

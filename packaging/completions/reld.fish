complete -c reld -f
complete -c reld -l policy-dir -x -a '(__fish_complete_directories)' -d 'Where the policy files are'
complete -c reld -l state-dir -x -a '(__fish_complete_directories)' -d 'Where the history is kept'
complete -c reld -l socket -r -F -d 'The control socket'
complete -c reld -l node -x -d 'The name of this host in policies'
complete -c reld -l driver -x -a 'auto systemd direct' -d 'How tasks are run'
complete -c reld -l release -d 'Give every unit back to systemd and exit'
complete -c reld -l prepare-restart -d 'Ask the running agent to get a longer lease'
complete -c reld -l version -d 'Print the version'

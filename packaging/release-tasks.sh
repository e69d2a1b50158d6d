# shellcheck shell=sh
# release_tasks runs the given reld with --release and the service's own options,
# so that it finds the same state. The first xargs takes the quotes off the
# value, as systemd does, and the second splits it into words.
release_tasks() {
	sed -n 's/^[[:space:]]*RELD_OPTIONS=//p' /etc/default/rel 2>/dev/null |
		tail -n 1 | xargs printf '%s ' | xargs "$1" --release
}

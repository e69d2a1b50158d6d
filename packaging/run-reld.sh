# shellcheck shell=sh
# run_reld runs a reld command line with the service's own options added, so
# that it finds the same socket and state. The first xargs takes the quotes off
# the value, as systemd does, and the second splits it into words.
run_reld() {
	sed -n 's/^[[:space:]]*RELD_OPTIONS=//p' /etc/default/rel 2>/dev/null |
		tail -n 1 | xargs printf '%s ' | xargs "$@"
}

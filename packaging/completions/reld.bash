# shellcheck shell=bash
_reld() {
	local word=${COMP_WORDS[COMP_CWORD]} offer
	case ${COMP_WORDS[COMP_CWORD - 1]} in
	--policy-dir | --state-dir) offer=(-d) ;;
	--socket | --watchdog) offer=(-f) ;;
	--node | --metrics | --port | --reboot-command | --poweroff-command | --shutdown-timeout) return ;;
	--driver) offer=(-W 'auto systemd direct') ;;
	*) offer=(-W '--policy-dir --state-dir --socket --node --driver --reboot-command --poweroff-command
		--shutdown-timeout --watchdog --port --metrics --slow-election --release --debug --version --help') ;;
	esac
	mapfile -t COMPREPLY < <(compgen "${offer[@]}" -- "$word")
}
complete -o filenames -F _reld reld

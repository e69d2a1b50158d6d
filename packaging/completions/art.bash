# shellcheck shell=bash
_art() {
	local word=${COMP_WORDS[COMP_CWORD]} offer=(-f)
	if [[ $word == -* && ${COMP_WORDS[1]} == fmt ]]; then
		offer=(-W '-w --check')
	elif [[ $word == -* ]]; then
		offer=(-W '-i -o -S --version --help')
	elif ((COMP_CWORD == 1)); then
		offer+=(-W fmt)
	fi
	mapfile -t COMPREPLY < <(compgen "${offer[@]}" -- "$word")
}
complete -o filenames -F _art art

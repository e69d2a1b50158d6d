#compdef art

if [[ $words[2] == fmt ]]; then
	_arguments \
		'-w[rewrite the files]' \
		'--check[fail if a file is not formatted]' \
		'*:script:_files'
else
	_arguments \
		'-i[the script to translate]:script:_files' \
		'-o[where to write the r-code]:output:_files' \
		'-S[print the r-code as text]' \
		'--version[print the version]' \
		'1: :_alternative "commands:command:(fmt)" "files:script:_files"'
fi

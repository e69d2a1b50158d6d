autocmd BufRead,BufNewFile *.ariel set filetype=ariel

" Vim syntax file for Ariel, ReL's recovery language.
if exists('b:current_syntax')
  finish
endif

syntax case ignore
" A name such as api-spare is one word, and no keyword.
syntax iskeyword @,48-57,_,-,.,192-255

syntax keyword arielControl IF THEN ELIF ELSE FI END ENDIF ENDLOGICAL ENDGROUP ENDWATCHDOG
syntax keyword arielOperator AND OR NOT PLUS MINUS TIMES DIV
syntax keyword arielDeclaration INCLUDE TASK TASKS NODE NODES GROUP GROUPS LOGICAL COMPONENT FUNCTION WATCHDOG
syntax keyword arielDeclaration PROBE ALPHA-COUNT ALPHACOUNT N-VERSION NVERSION REPLICATED RETRY RECOVERY
syntax keyword arielDeclaration RECOVERY-BLOCK BLOCK CONSENSUS DA DEFAULT ACTION NPROCS DEFINE INJECT NUMTASKS
syntax keyword arielDeclaration NUM STABLE
syntax keyword arielClause IS ARE EVERY ANY ALL MATCHED UNMATCHED UNIT COMMAND USER DIRECTORY ENV MEMORY
syntax keyword arielClause CPU NOTIFY NETWORK NEEDS SPARE WARM COLD FENCE EXCLUSIVE ADDRESS WATCHES
syntax keyword arielClause HEARTBEAT HEARTBEATS ON ERROR SUCCESS TIMEOUT TIME-OUT GRACE FAILURES THRESHOLD
syntax keyword arielClause FACTOR VERSION REPLICA ALTERNATE VOTING ALGORITHM METRIC TOLERANCE WEIGHT
syntax keyword arielClause ACCEPTANCE TEST ATTEMPTS TO WITH FROM ERRORLIST AFTER TASKID TASKIDS TASK_ID
syntax keyword arielClause TASK_IDS MBOX MBOXES MAILBOX MAILBOXES ALIAS ALIASES LONG-RUNNING WRITE WRITES BY
syntax keyword arielCondition FAULTY TRANSIENT PERMANENT RUNNING ACTIVE PRESENT STARTED RESTARTED REBOOTED
syntax keyword arielCondition REINTEGRATED REI STOPPED KILLED ISOLATED FIRED DEADLOCKED ERRN ERRT PHASE
syntax keyword arielCondition RESTARTS ALPHA VAL
syntax keyword arielAction START STOP KILL RESTART REBOOT ISOLATE ENABLE SEND WARN ERR REMOVE CLEAR CALL
syntax keyword arielAction PAUSE LET LOG REPLACE
syntax keyword arielValue HTTP TCP EXEC MAJORITY PLURALITY MEDIAN AVERAGE WEIGHTED WEIGHTED-AVERAGE CLOCK
syntax keyword arielValue MANAGER BACKUP BACKUPS BACKUPAGENT BACKUPAGENTS ASSISTANT ASSISTANTS AGENT
syntax keyword arielValue AGENTS MFAULT BFAULT MANAGERFAULT BACKUPFAULT TICKS US MS SEC MIN MICROSECOND
syntax keyword arielValue MICROSECONDS MILLISECOND MILLISECONDS SECOND SECONDS MINUTE MINUTES HOUR HOURS
syntax keyword arielValue KB MB GB TB KIB MIB GIB TIB

syntax match arielDeclaration /\v<(taia|mia)_?(send|recv)_?(time-?out)?>/
syntax match arielDeclaration /\v<(teif|mid|(request|reply)_?db)_?(time-?out)?>/
syntax match arielDeclaration /\v<i'?m( *alive_?(clear|set)_?(time-?out)?)?>/
syntax match arielCondition /\v<-(rei|[fprkid])>/
syntax match arielNumber /\v<-?(0x\x+|\d*\.?\d+)( ?(us|ms|s|min|h|[kmgt](i?b)?))?>/
syntax match arielEntity /\v<(task|node|group|logical|[tngl])(\d+>|\*|\$(\$|\d*))/
syntax match arielEntity /\v[@~$]([@~$]|\d*)/
syntax match arielMacro /\v(<[tngl])?\{[^}]*\}/
syntax match arielString /\v"([^"\\]|\\.)*"/
syntax match arielComment /#.*/ contains=@Spell
syntax match arielMistake /[“”‘’]/

highlight default link arielControl Conditional
highlight default link arielOperator Operator
highlight default link arielDeclaration Structure
highlight default link arielClause Keyword
highlight default link arielCondition Function
highlight default link arielAction Statement
highlight default link arielValue Constant
highlight default link arielNumber Number
highlight default link arielEntity Identifier
highlight default link arielMacro Macro
highlight default link arielString String
highlight default link arielComment Comment
highlight default link arielMistake Error

let b:current_syntax = 'ariel'

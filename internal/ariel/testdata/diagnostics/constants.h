#define READY_NOW 2
#define BANNER "hello"
#define TYPO; 4

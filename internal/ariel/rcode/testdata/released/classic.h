#ifndef CLASSIC_H
#define CLASSIC_H
#define VALVE     0x10
#define DOG       (VALVE + 1) /* watches the valve */
#define LAST_NODE 4
#define PATIENCE  1200000L
#endif

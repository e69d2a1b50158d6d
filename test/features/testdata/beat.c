/* Sends heartbeats for as long as there is no file with the given name. */
#include "rel.h"

int main(int argc, char **argv)
{
	struct rel_heart heart = REL_HEART_INIT;
	struct timespec rest = {0, 100000000};

	if (argc != 2)
		return 2;
	do
		rel_heartbeat(&heart);
	while (rel_set_phase(1, 1000) < 0);
	for (;; nanosleep(&rest, NULL))
		if (access(argv[1], F_OK) != 0)
			rel_heartbeat(&heart);
}

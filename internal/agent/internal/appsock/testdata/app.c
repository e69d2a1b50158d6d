/* Makes one call of rel.h for each line of its input, and prints the outcome. */
#define _POSIX_C_SOURCE 200809L
#include "rel.h"

static int receive(int timeout_ms)
{
	struct rel_message m;
	int i;

	if (rel_receive(&m, timeout_ms) < 0)
		return -1;
	printf("%s [%s] [%s]", m.kind == REL_WARN ? "warn" : "send", m.about, m.error);
	for (i = 0; i < m.count; i++)
		printf(" %" PRId64, m.values[i]);
	printf(": ");
	return rel_acknowledge(m.id, -1);
}

int main(void)
{
	struct rel_heart heart = REL_HEART_INIT;
	char verb[16];
	int64_t n;

	while (scanf("%15s %" SCNd64, verb, &n) == 2) {
		int result = 0;

		if (strcmp(verb, "phase") == 0)
			result = rel_set_phase(n, 30000);
		else if (strcmp(verb, "error") == 0)
			result = rel_raise_error((int32_t)n, "two\nlines", 30000);
		else if (strcmp(verb, "receive") == 0)
			result = receive((int)n);
		else
			while (n--)
				rel_heartbeat(&heart);
		printf("errno %d\n", result < 0 ? errno : 0);
		fflush(stdout);
	}
	rel_heart_close(&heart);
	return 0;
}

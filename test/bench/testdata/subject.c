/* The service that every supervisor in the benchmarks looks after.
 *
 * subject [-p US] [-s MS] [-b MS] [-a IP] OBSERVER NAME
 *   -p  report this often, in microseconds (1000); 0 reports once
 *   -s  take this long to start
 *   -b  send WATCHDOG=1 this often
 *   -a  serve only while the host has this address
 *
 * A report is the datagram "KIND NAME PID NANOSECONDS", on the monotonic clock
 * that all test hosts share. The observer may answer "kill AT" or "hang AT". The
 * subject brings the fault on itself, so that its time is known exactly.
 * "store N" has it store N events in ReL. Anything else is answered by a report.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <poll.h>
#include <signal.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

enum { OBSERVER_PORT = 7400 };
static const long long MICROSECOND = 1000, MILLISECOND = 1000000, SECOND = 1000000000;

static int observer;
static const char *name;

static long long now(void) {
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * SECOND + t.tv_nsec;
}

static struct timespec timespec_of(long long ns) {
	return (struct timespec){ns / SECOND, ns % SECOND};
}

static void sleep_until(long long when) {
	struct timespec t = timespec_of(when);
	clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &t, NULL);
}

static void report(const char *kind) { dprintf(observer, "%s %s %d %lld", kind, name, getpid(), now()); }

static void notify(const char *text) {
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un to = {.sun_family = AF_UNIX};
	if (!path || strlen(path) >= sizeof to.sun_path)
		return;
	strcpy(to.sun_path, path);
	if (path[0] == '@')
		to.sun_path[0] = 0;
	int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
	sendto(fd, text, strlen(text), 0, (struct sockaddr *)&to, offsetof(struct sockaddr_un, sun_path) + strlen(path));
	close(fd);
}

static int host_has(const char *ip) {
	struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = inet_addr(ip)};
	int fd = socket(AF_INET, SOCK_DGRAM, 0);
	int bound = bind(fd, (struct sockaddr *)&address, sizeof address) == 0;
	close(fd);
	return bound;
}

/* hang sends a last heartbeat, and reports when a supervisor moves to end it. */
static void hang(void) {
	sigset_t endings;
	sigemptyset(&endings);
	sigaddset(&endings, SIGTERM);
	sigaddset(&endings, SIGABRT);
	sigprocmask(SIG_BLOCK, &endings, NULL);
	report("fault");
	notify("WATCHDOG=1");
	while (sigwaitinfo(&endings, NULL) < 0)
		;
	report("signalled");
	_exit(1);
}

/* store changes its phase again and again, on one connection. */
static void store(long long events) {
	static long long phase;
	struct sockaddr_un agent = {.sun_family = AF_UNIX, .sun_path = "/run/rel/app.sock"};
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);
	if (connect(fd, (struct sockaddr *)&agent, sizeof agent) < 0)
		exit(1);
	while (events-- > 0) {
		char reply[3];
		dprintf(fd, "rel1 phase %lld\n", ++phase);
		if (recv(fd, reply, sizeof reply, MSG_WAITALL) != sizeof reply || memcmp(reply, "ok\n", sizeof reply) != 0)
			exit(1);
	}
	close(fd);
	report("stored");
}

static void obey(void) {
	char order[64] = "", verb[8];
	long long number;
	if (recv(observer, order, sizeof order - 1, MSG_DONTWAIT) <= 0 || sscanf(order, "%7s %lld", verb, &number) != 2)
		return;
	if (strcmp(verb, "store") == 0) {
		store(number);
		return;
	}
	sleep_until(number);
	if (strcmp(verb, "hang") == 0)
		hang();
	report("fault");
	raise(SIGKILL);
}

int main(int argc, char **argv) {
	long long period = MILLISECOND, start_up = 0, beat = 0;
	const char *address = NULL;
	for (int option; (option = getopt(argc, argv, "p:s:b:a:")) != -1;) {
		switch (option) {
		case 'p': period = atoll(optarg) * MICROSECOND; break;
		case 's': start_up = atoll(optarg) * MILLISECOND; break;
		case 'b': beat = atoll(optarg) * MILLISECOND; break;
		case 'a': address = optarg; break;
		default: return 2;
		}
	}
	if (argc - optind != 2)
		return 2;
	name = argv[optind + 1];
	struct sockaddr_in to = {AF_INET, htons(OBSERVER_PORT), {inet_addr(argv[optind])}, {0}};
	observer = socket(AF_INET, SOCK_DGRAM, 0);
	if (connect(observer, (struct sockaddr *)&to, sizeof to) < 0) {
		perror("cannot reach the observer");
		return 1;
	}
	if (start_up)
		sleep_until(now() + start_up);

	for (long long next_beat = 0, first = 1;; first = 0) {
		if (!address || host_has(address))
			report("serving");
		if (first)
			notify("READY=1");
		if (beat && now() >= next_beat) {
			notify("WATCHDOG=1");
			next_beat = now() + beat;
		}
		struct timespec pause = timespec_of(period);
		if (ppoll(&(struct pollfd){observer, POLLIN, 0}, 1, period ? &pause : NULL, NULL) > 0)
			obey();
	}
}

/* rel.h: talk to the ReL agent from C99 or C++ on Linux. Copy this file into
 * your project; there is nothing to link. docs/applications.md is the manual.
 * With a strict -std=c99, define _POSIX_C_SOURCE as 200809L.
 *
 *     struct rel_heart heart = REL_HEART_INIT;
 *     for (;;) { work(); rel_heartbeat(&heart); }
 *
 * Functions that return int give 0, or -1 with errno set:
 *     ETIMEDOUT  no reply within timeout_ms (a negative one waits for ever)
 *     EAGAIN     the agent is away or could not finish; the request may or may
 *                not have taken effect, and trying later may work
 *     EPERM      this process belongs to no task
 *     EINVAL     the agent refused an argument
 *     EPROTO     the agent speaks another protocol
 * Any thread may call them. None allocates memory or raises SIGPIPE.
 *
 * SPDX-License-Identifier: Apache-2.0
 */
#ifndef REL_H
#define REL_H

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define REL_MAX_VALUES 64
#define REL_MAX_TEXT 256

/* The connection that heartbeats use. Give each thread its own. */
struct rel_heart {
	int fd;
};
#define REL_HEART_INIT {-1}

enum rel_kind { REL_SEND, REL_WARN };

struct rel_message {
	uint64_t id;
	enum rel_kind kind;
	int count; /* of values */
	int64_t values[REL_MAX_VALUES];
	char about[REL_MAX_TEXT + 1]; /* the entity that the rule fired for, or "" */
	char error[REL_MAX_TEXT + 1]; /* the type of its error, or "" */
};

/* Names that end in an underscore are private. */

enum { REL_LINE_ = 4096, REL_RETRY_MS_ = 100 };

static inline int rel_fail_(int code)
{
	errno = code;
	return -1;
}

static inline int rel_connect_(void)
{
	const char *path = getenv("REL_APP_SOCKET");
	struct sockaddr_un address;
	int fd;

	if (!path || !*path)
		path = "/run/rel/app.sock";
	if (strlen(path) >= sizeof address.sun_path)
		return rel_fail_(ENAMETOOLONG);
	memset(&address, 0, sizeof address);
	address.sun_family = AF_UNIX;
	memcpy(address.sun_path, path, strlen(path));
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (fd >= 0 && connect(fd, (struct sockaddr *)&address, sizeof address) < 0) {
		close(fd);
		return rel_fail_(EAGAIN);
	}
	return fd;
}

static inline int64_t rel_now_ms_(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* What is left of a time-out that began at start, in the form that poll takes. */
static inline int rel_left_(int64_t start, int timeout_ms)
{
	int64_t left = start + timeout_ms - rel_now_ms_();

	return timeout_ms < 0 ? -1 : left < 0 ? 0 : (int)left;
}

static inline int rel_read_line_(int fd, char *line, int timeout_ms)
{
	int64_t start = rel_now_ms_();
	size_t size = 0;

	while (size < REL_LINE_) {
		struct pollfd readable = {fd, POLLIN, 0};
		ssize_t got;
		char *end;

		if (poll(&readable, 1, rel_left_(start, timeout_ms)) == 0)
			return rel_fail_(ETIMEDOUT);
		got = recv(fd, line + size, REL_LINE_ - size, 0);
		if (got < 0 && (errno == EAGAIN || errno == EINTR))
			continue;
		if (got <= 0)
			return rel_fail_(EAGAIN);
		size += (size_t)got;
		end = (char *)memchr(line, '\n', size);
		if (end) {
			*end = '\0';
			return 0;
		}
	}
	return rel_fail_(EPROTO);
}

static inline int rel_starts_(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* Sends a request on a connection of its own. reply has REL_LINE_ bytes. */
static inline int rel_ask_(const char *request, char *reply, int timeout_ms)
{
	int fd = rel_connect_(), code;

	if (fd < 0)
		return -1;
	/* An agent that has refused the connection has also said why, so read on. */
	(void)send(fd, request, strlen(request), MSG_NOSIGNAL);
	code = rel_read_line_(fd, reply, timeout_ms) < 0 ? errno : 0;
	close(fd);
	if (code)
		return rel_fail_(code);
	if (!rel_starts_(reply, "fail "))
		return 0;
	if (rel_starts_(reply, "fail stranger "))
		return rel_fail_(EPERM);
	if (rel_starts_(reply, "fail invalid "))
		return rel_fail_(EINVAL);
	return rel_fail_(rel_starts_(reply, "fail version ") ? EPROTO : EAGAIN);
}

static inline int rel_order_(const char *request, int timeout_ms)
{
	char reply[REL_LINE_];

	if (rel_ask_(request, reply, timeout_ms) < 0)
		return -1;
	return strcmp(reply, "ok") == 0 ? 0 : rel_fail_(EPROTO);
}

static inline int rel_parse_(const char *line, struct rel_message *message)
{
	char kind[8], values[REL_LINE_], *next = values;
	int end = 0;

	memset(message, 0, sizeof *message);
	if (sscanf(line, "message %" SCNu64 " %7s %4095s %256s %n", &message->id, kind, values, message->error, &end) != 4)
		return rel_fail_(EPROTO);
	message->kind = strcmp(kind, "warn") == 0 ? REL_WARN : REL_SEND;
	snprintf(message->about, sizeof message->about, "%.*s", REL_MAX_TEXT, line + end);
	if (strcmp(message->error, "-") == 0)
		message->error[0] = '\0';
	if (strcmp(values, "-") != 0) {
		do
			message->values[message->count++] = strtoll(next, &next, 10);
		while (*next++ == ',' && message->count < REL_MAX_VALUES);
	}
	return 0;
}

/* Releases the connection. It does not disarm the watchdog. */
static inline void rel_heart_close(struct rel_heart *heart)
{
	if (heart->fd >= 0)
		close(heart->fd);
	heart->fd = -1;
}

/* Tells the watchdog that the task is alive. It never blocks, fails or changes
 * errno: while the agent is away or frozen, heartbeats are dropped. */
static inline void rel_heartbeat(struct rel_heart *heart)
{
	static const char line[] = "rel1 heartbeat\n";
	int saved = errno, attempt;

	/* The first attempt may find that the agent has restarted. */
	for (attempt = 0; attempt < 2; attempt++) {
		ssize_t sent;

		if (heart->fd < 0 && (heart->fd = rel_connect_()) < 0)
			break;
		sent = send(heart->fd, line, sizeof line - 1, MSG_NOSIGNAL);
		if (sent == (ssize_t)sizeof line - 1 || (sent < 0 && errno == EAGAIN))
			break;
		rel_heart_close(heart);
	}
	errno = saved;
}

/* Declares the task's phase, and returns once it is stored. */
static inline int rel_set_phase(int64_t phase, int timeout_ms)
{
	char request[64];

	snprintf(request, sizeof request, "rel1 phase %" PRId64 "\n", phase);
	return rel_order_(request, timeout_ms);
}

/* Makes the task faulty, and returns once that is stored. type is positive.
 * text may be NULL, and is cut to one line of REL_MAX_TEXT bytes. */
static inline int rel_raise_error(int32_t type, const char *text, int timeout_ms)
{
	char request[64 + REL_MAX_TEXT];
	size_t size = (size_t)snprintf(request, sizeof request, "rel1 error %" PRId32 " ", type), i;

	for (i = 0; text && text[i] && i < REL_MAX_TEXT; i++)
		request[size++] = text[i] == '\n' ? ' ' : text[i];
	memcpy(request + size, "\n", 2);
	return rel_order_(request, timeout_ms);
}

/* Waits for the task's oldest message, through restarts of the agent. It gives
 * that same message until rel_acknowledge is called. */
static inline int rel_receive(struct rel_message *message, int timeout_ms)
{
	int64_t start = rel_now_ms_();
	char reply[REL_LINE_];

	while (rel_ask_("rel1 receive\n", reply, rel_left_(start, timeout_ms)) < 0) {
		int left;

		if (errno != EAGAIN)
			return -1;
		left = rel_left_(start, timeout_ms);
		if (left == 0)
			return rel_fail_(ETIMEDOUT);
		poll(NULL, 0, left < 0 || left > REL_RETRY_MS_ ? REL_RETRY_MS_ : left);
	}
	return rel_parse_(reply, message);
}

/* Removes a message from the task's mailbox. Doing so twice is harmless. */
static inline int rel_acknowledge(uint64_t id, int timeout_ms)
{
	char request[64];

	snprintf(request, sizeof request, "rel1 ack %" PRIu64 "\n", id);
	return rel_order_(request, timeout_ms);
}

#endif

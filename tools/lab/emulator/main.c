/*
 * braid-lab's link emulator. One process carries all of a lab's emulated links.
 *
 * Its standard input is a listening socket. Each connection brings one JSON object, which names a
 * lane by the interfaces that it joins, and may set it up. The answer is that lane's counters.
 */
#include "common/base/service.h"
#include "tools/lab/emulator/lane.h"

#include <net/if.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#define LANES_MAX 128

/* Waking costs more than a frame does, so under load frames leave together, this late at most. */
#define BATCH_US 400

static struct {
	char from[IF_NAMESIZE], to[IF_NAMESIZE];
	struct lane *lane;
} lanes[LANES_MAX];
static struct sector sectors[LANES_MAX];
static unsigned int lane_total;
static int epoll_fd;

static void watch(int fd, uint32_t events)
{
	epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){events, {.fd = fd}});
}

static struct lane *find_or_open(struct field request, const char *to)
{
	const char *from = field_string(field_required(request, "from"), IF_NAMESIZE - 1, "");
	const unsigned int mtu = field_integer(field_member(request, "mtu"), 0, UINT16_MAX, 1500);
	const int64_t sector = field_integer(field_member(request, "sector"), 0, LANES_MAX - 1, -1);
	const struct field receiver = field_member(request, "receiver");
	struct lane *lane;
	struct mac mac;

	if (sector >= 0 && !mac_parse(&mac, field_string(receiver, MAC_TEXT_SIZE, "")))
		field_fail(receiver, "must be an Ethernet address");
	if (request.document->failed)
		return NULL;
	for (unsigned int i = 0; i < lane_total; i++)
		if (strcmp(lanes[i].from, from) == 0 && strcmp(lanes[i].to, to) == 0)
			return lanes[i].lane;
	if (lane_total == LANES_MAX) {
		error_set(request.document->error, "a lab can emulate %d links at most",
			  LANES_MAX / 2);
		return NULL;
	}
	lane = lane_open(from, mtu, sector >= 0 ? &sectors[sector] : NULL, &mac,
			 request.document->error);
	if (lane == NULL)
		return NULL;
	snprintf(lanes[lane_total].from, IF_NAMESIZE, "%s", from);
	snprintf(lanes[lane_total].to, IF_NAMESIZE, "%s", to);
	lanes[lane_total++].lane = lane;
	watch(lane_fd(lane), EPOLLIN | EPOLLET);
	return lane;
}

static json_t *answer(json_t *root)
{
	struct error error = {""};
	struct document document = {.file = "request", .error = &error};
	const struct field request = field_root(&document, root);
	const struct field settings = field_member(request, "settings");
	const char *to = field_string(field_required(request, "to"), IF_NAMESIZE - 1, "");
	struct lane *lane = find_or_open(request, to);

	if (lane != NULL && settings.value != NULL)
		lane_configure(lane, to, settings);
	if (lane == NULL || document.failed)
		return json_pack("{ss}", "error", error.text);
	return lane_counters(lane);
}

static void serve(void)
{
	int fd = accept(STDIN_FILENO, NULL, NULL);
	FILE *stream = fd >= 0 ? fdopen(fd, "r") : NULL;
	json_t *request, *reply;

	if (stream == NULL)
		return;
	request = json_loadf(stream, 0, NULL);
	reply = answer(request);
	json_dumpfd(reply, fd, 0);
	json_decref(reply);
	json_decref(request);
	fclose(stream);
}

int main(void)
{
	int listening = 0;

	getsockopt(STDIN_FILENO, SOL_SOCKET, SO_ACCEPTCONN, &listening, &(socklen_t){sizeof(int)});
	if (!listening) {
		log_line("this program is for braid-lab to start: see `man braid-lab`");
		return 2;
	}
	signal(SIGPIPE, SIG_IGN);
	epoll_fd = epoll_create1(0);
	watch(STDIN_FILENO, EPOLLIN);
	for (;;) {
		int64_t now_us = clock_now_us(), due_us = NEVER, wait_us;
		struct epoll_event ready[16];
		int count;

		/* A sector chooses among its lanes, so all of them are read first. */
		for (unsigned int i = 0; i < lane_total; i++)
			lane_receive(lanes[i].lane);
		for (unsigned int i = 0; i < lane_total; i++) {
			int64_t lane_due_us = lane_send(lanes[i].lane, now_us);

			due_us = MIN(due_us, lane_due_us);
		}
		wait_us = now_us + BATCH_US - clock_now_us();
		usleep(MAX(wait_us, 0));
		wait_us = due_us - clock_now_us();
		wait_us = CLAMP(wait_us, 0, 60 * SEC);
		count = epoll_pwait2(epoll_fd, ready, ARRAY_SIZE(ready),
				     &(struct timespec){wait_us / SEC, wait_us % SEC * 1000}, NULL);
		for (int i = 0; i < count; i++)
			if (ready[i].data.fd == STDIN_FILENO)
				serve();
	}
}

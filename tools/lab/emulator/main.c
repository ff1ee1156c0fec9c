/*
 * braid-lab's link emulator. One process carries all of a lab's emulated links.
 *
 * Its standard input is a listening socket. Each connection brings one JSON object, which names a
 * lane by the interface that it reads, and may set it up. The answer is that lane's counters.
 */
#include "common/base/json_field.h"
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
#define STEPS_MAX (1 << 20)

/* Waking costs more than a frame does, so under load frames leave together, this late at most. */
#define TICK_US 400

static struct {
	char from[IF_NAMESIZE];
	struct lane *lane;
} lanes[LANES_MAX];
static unsigned int lane_total;
static int epoll_fd;

static void watch(int fd, uint32_t events)
{
	epoll_ctl(epoll_fd, EPOLL_CTL_ADD, fd, &(struct epoll_event){events, {.fd = fd}});
}

static struct lane *find_or_open(const char *from, unsigned int mtu, struct error *error)
{
	struct lane *lane;

	for (unsigned int i = 0; i < lane_total; i++)
		if (strcmp(lanes[i].from, from) == 0)
			return lanes[i].lane;
	if (lane_total == LANES_MAX) {
		error_set(error, "a lab can emulate %d links at most", LANES_MAX / 2);
		return NULL;
	}
	lane = lane_open(from, mtu, error);
	if (lane == NULL)
		return NULL;
	snprintf(lanes[lane_total].from, IF_NAMESIZE, "%s", from);
	lanes[lane_total++].lane = lane;
	watch(lane_fd(lane), EPOLLIN | EPOLLET);
	return lane;
}

/* A flat list, in which each duration is followed by its rate. */
static void read_steps(struct field list, struct medium_settings *settings)
{
	size_t count = field_array(list, 2 * (size_t)STEPS_MAX) / 2;
	struct medium_step *steps = xcalloc(count + 1, sizeof(*steps));
	bool carries = count == 0;

	for (size_t i = 0; i < count; i++) {
		steps[i].duration_us =
			MAX(json_integer_value(json_array_get(list.value, 2 * i)), 1);
		steps[i].rate_bps =
			MAX(json_number_value(json_array_get(list.value, 2 * i + 1)), 0);
		carries |= steps[i].rate_bps > 0;
	}
	if (!carries)
		field_fail(list, "has no rate above 0");
	settings->steps = steps;
	settings->step_count = count;
}

static int configure(struct lane *lane, struct field request)
{
	const char *to = field_string(field_member(request, "to"), IF_NAMESIZE - 1, "");
	struct medium_settings settings = {
		.queue_bytes = field_number(field_member(request, "queue_bytes"), 0, 1e15, 0),
		.delay_us = field_integer(field_member(request, "delay_us"), 0, 60 * SEC, 0),
		.jitter_us = field_integer(field_member(request, "jitter_us"), 0, 60 * SEC, 0),
		.bunch_us = field_integer(field_member(request, "bunch_us"), 0, 60 * SEC, 0),
		.loss = field_number(field_member(request, "loss"), 0, 1, 0),
		.loss_burst = field_number(field_member(request, "loss_burst"), 1, 1e6, 0),
		.seed = field_integer(field_member(request, "seed"), 0, INT64_MAX, 0),
	};

	read_steps(field_member(request, "steps"), &settings);
	if (request.document->failed) {
		free((void *)settings.steps);
		return -1;
	}
	lane_configure(lane, to, &settings, clock_now_us());
	return 0;
}

static json_t *answer(json_t *root)
{
	struct error error = {""};
	struct document document = {.file = "request", .error = &error};
	struct field request = field_root(&document, root);
	const char *from = field_string(field_required(request, "from"), IF_NAMESIZE - 1, "");
	unsigned int mtu = field_integer(field_member(request, "mtu"), 0, UINT16_MAX, 1500);
	struct lane *lane = document.failed ? NULL : find_or_open(from, mtu, &error);
	struct lane_counters counters;

	if (lane == NULL || (json_object_get(root, "to") != NULL && configure(lane, request) < 0))
		return json_pack("{ss}", "error", error.text);
	counters = lane_count(lane);
	return json_pack("{sIsIsIsI}", "delivered", counters.delivered, "lost", counters.lost,
			 "overflowed", counters.overflowed, "missed", counters.missed);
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

		for (unsigned int i = 0; i < lane_total; i++) {
			int64_t lane_due_us = lane_run(lanes[i].lane, now_us);

			due_us = MIN(due_us, lane_due_us);
		}
		wait_us = now_us + TICK_US - clock_now_us();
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

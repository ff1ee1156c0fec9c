/*
 * Attaches to a test's data plane as its control plane, and misbehaves, several times over. It
 * sends random messages that pass the channel's checks, and then writes over the shared memory. It
 * succeeds if the data plane answers after the first, and lets go of it after the second.
 */
#include "common/base/service.h"
#include "common/ipc/channel.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ROUNDS 8
#define TYPES_TRIED 32
#define PATIENCE_US (60 * SEC)

static uint64_t seed;

static unsigned int below(unsigned int limit)
{
	return random_next(&seed) % limit;
}

static _Noreturn void give_up(const char *why)
{
	log_line("%s", why);
	exit(EXIT_FAILURE);
}

/* Small numbers name things that exist, and extreme ones find overflows. */
static void fill(void *memory, size_t size)
{
	for (size_t at = 0; at + sizeof(uint32_t) <= size; at += sizeof(uint32_t)) {
		const uint32_t words[] = {
			0,          0,          1,         below(4),
			below(256), UINT32_MAX, INT32_MAX, (uint32_t)random_next(&seed)};

		memcpy((char *)memory + at, &words[below(ARRAY_SIZE(words))], sizeof(uint32_t));
	}
}

static struct hop near_hop(void)
{
	return (struct hop){1 + below(3), below(3), below(3)};
}

static void make_pathset_plausible(struct msg_pathset *set)
{
	set->key = (struct pathset_key){1 + below(3), below(2)};
	set->split = below(3);
	set->bond = below(3);
	set->copies = below(4);
	set->shelter_bps = (float)below(3) * 1e6F;
	set->count = below(PATHSET_MAX_PATHS + 1);
	for (uint32_t i = 0; i < set->count; i++) {
		set->paths[i].route.count = 1 + below(ROUTE_MAX_HOPS);
		set->paths[i].rate_bps = (float)below(3) * 1e6F;
		set->paths[i].strand = below(9);
		set->paths[i].route.hops[0] = near_hop();
	}
}

/* Mends what the first check would refuse, so that the rest of the message gets further. */
static void make_plausible(struct msg *msg, enum msg_type type)
{
	if (type == MSG_FRAME) {
		msg->frame.port = below(3);
		msg->frame.length = below(below(2) ? 64 : FRAME_MAX + 1);
	} else if (type == MSG_PATHSET) {
		make_pathset_plausible(&msg->pathset);
	} else if (type == MSG_PREFIX) {
		msg->prefix.prefix.family = below(2) ? 4 : 6;
		msg->prefix.prefix.length = below(129);
	} else if (type == MSG_RULES) {
		msg->rules.count = below(below(8) ? 4 : RULES_MAX + 1);
		for (uint32_t i = 0; i < msg->rules.count; i++) {
			struct match wild = msg->rules.matches[i], *match = &msg->rules.matches[i];
			size_t at = below(sizeof(wild));

			*match = MATCH_ANY;
			((char *)match)[at] = ((char *)&wild)[at];
		}
	} else if (type == MSG_PORT_SETTINGS) {
		msg->port_settings.number = below(3);
	} else if (type == MSG_NEIGHBOR || type == MSG_LINK_RATE || type == MSG_LINK_FRAMES) {
		msg->neighbor.hop = near_hop();
	}
}

static const struct msg *random_message(struct msg *msg)
{
	enum msg_type type = below(TYPES_TRIED);

	do {
		/* A type that is unknown, or hard to hit, gives way to another. */
		type = below(16) == 0 || msg->size == 0 ? below(TYPES_TRIED) : type;
		fill(msg, sizeof(*msg));
		if (below(8) != 0)
			make_plausible(msg, type);
	} while (msg_finish(msg, type)->size == 0 || !msg_valid(msg));
	return msg;
}

/* Returns false once the data plane has closed the channel. */
static bool wait_a_little(struct channel *channel, int64_t began_us)
{
	struct pollfd bell = {.fd = channel_fd(channel), .events = POLLIN};

	if (clock_now_us() - began_us > PATIENCE_US)
		give_up("the data plane hangs");
	channel_flush(channel);
	service_wait(&bell, 1, clock_now_us() + 10 * MSEC);
	return (bell.revents & POLLHUP) == 0;
}

static void await_answer(struct channel *channel)
{
	static struct msg query;
	int64_t began_us = clock_now_us();
	const struct msg *msg;

	query.query = (uint32_t)random_next(&seed);
	channel_send_waiting(channel, msg_finish(&query, MSG_QUERY));
	while (wait_a_little(channel, began_us) && channel_poll(channel))
		while ((msg = channel_receive(channel)) != NULL)
			if (msg->type == MSG_COUNTERS && msg->counters.query == query.query)
				return;
	give_up("the data plane has closed the channel on valid messages");
}

static void scribble(void)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	char line[512];

	while (maps != NULL && fgets(line, sizeof(line), maps) != NULL) {
		void *start, *end;

		if (strstr(line, "braid-channel") != NULL &&
		    sscanf(line, "%p-%p", &start, &end) == 2)
			fill(start, (char *)end - (char *)start);
	}
	if (maps != NULL)
		fclose(maps);
}

static struct channel *attach(const char *runtime_dir, uint32_t node)
{
	struct error error;

	for (int64_t began_us = clock_now_us(); clock_now_us() - began_us < PATIENCE_US;) {
		int socket = service_connect(runtime_dir, CHANNEL_SOCKET);
		struct channel *channel;

		if (socket < 0)
			give_up("no data plane listens");
		channel = channel_join(socket, (struct channel_greeting){CHANNEL_VERSION, node},
				       &error);
		if (channel != NULL)
			return channel;
		usleep(10 * MSEC);
	}
	give_up(error.text);
}

int main(int argc, char **argv)
{
	static struct msg msg;
	unsigned long messages;

	if (argc != 5)
		give_up("usage: hostile_peer RUNTIME_DIR NODE MESSAGES SEED");
	messages = strtoul(argv[3], NULL, 10);
	seed = strtoull(argv[4], NULL, 10);
	for (int round = 0; round < ROUNDS; round++) {
		struct channel *channel = attach(argv[1], strtoul(argv[2], NULL, 10));
		int64_t began_us;

		for (unsigned long i = 1; i <= messages / ROUNDS; i++) {
			channel_send_waiting(channel, random_message(&msg));
			if (i % 50 == 0)
				await_answer(channel);
		}
		began_us = clock_now_us();
		do
			scribble();
		while (wait_a_little(channel, began_us));
		channel_close(channel);
	}
	return EXIT_SUCCESS;
}

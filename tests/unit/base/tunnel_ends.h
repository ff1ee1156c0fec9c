/* The ends of tunnels on a network in virtual time, without sockets or workers. */
#pragma once

#include "dataplane/tunnel/classify.h"
#include "dataplane/tunnel/dial.h"
#include "tests/unit/base/one_worker.h"

#include <assert.h>
#include <stdlib.h>

#define ENDS_MAX 3
#define FLYING_MAX 256
#define STEP_US (20 * MSEC)

struct datagram {
	struct tunnel_path from, to;
	int64_t due_us;
	size_t size;
	uint8_t data[MAX(sizeof(struct tunnel_handshake), 256)];
};

/* End N is at 192.0.2.N. */
static struct internet {
	int64_t now_us, delay_us;
	bool cut;
	uint64_t bytes, handshakes;
	unsigned int head, count;
	struct datagram flying[FLYING_MAX];
	struct end {
		bool running, dials, deaf;
		struct tunnel_path place;
		unsigned int frames, renewals;
		struct tunnel_peers peers;
		struct classifier classifier;
		struct dial_config config;
		struct dial dial;
	} ends[ENDS_MAX + 1];
} net;

static inline int end_send(void *context, const struct tunnel_path *to, const void *data,
			   size_t size)
{
	const struct end *end = context;
	struct datagram *datagram = &net.flying[(net.head + net.count) % FLYING_MAX];

	assert(net.count < FLYING_MAX && size <= sizeof(datagram->data));
	*datagram = (struct datagram){end->place, *to, net.now_us + net.delay_us, size};
	memcpy(datagram->data, data, size);
	net.bytes += path_packet_size(to, size);
	net.handshakes += datagram->data[0] == TUNNEL_INITIATION;
	net.count += !net.cut;
	return 0;
}

static inline bool end_route(void *context, struct tunnel_path *path)
{
	(void)context, (void)path;
	return true;
}

static inline int end_renew(void *context, const struct dial *dial)
{
	struct end *end = context;

	end->renewals++;
	return dial->fd;
}

/* Each key is named by its first byte, and 0 stands for none. */
static inline void end_set_keys(struct end *end, uint8_t first, uint8_t second,
				enum encryption encryption)
{
	tunnel_peers_set_keys(
		&end->peers,
		&(struct msg_tunnel_keys){1 + (second != 0), encryption, {{first}, {second}}},
		net.now_us);
}

static inline void end_stop(struct end *end)
{
	if (end->running)
		tunnel_peers_clear(&end->peers);
	end->running = false;
	rcu_reclaim(SLOW_THREAD, net.now_us);
}

/* `calls` is the place that it dials, or 0. */
static inline struct end *end_start(unsigned int place, uint16_t node, unsigned int calls)
{
	struct end *end = &net.ends[place];

	end_stop(end);
	*end = (struct end){
		.running = true,
		.dials = calls != 0,
		.place = {address_from_v4((struct in_addr){htobe32(0xc0000200 + place)}),
			  .port_be = htobe16(1)},
		.classifier = {&end->peers, true},
		.config = {"the hub", .port = 1},
	};
	snprintf(end->config.host, sizeof(end->config.host), "192.0.2.%u", calls);
	tunnel_peers_init(&end->peers, tunnel_mac(node, 1),
			  (struct tunnel_peers_hooks){end_send, end_route, end_renew, end});
	dial_init(&end->dial, &end->config, &end->peers);
	end_set_keys(end, 1, 0, ENCRYPTION_PREFER);
	return end;
}

static inline enum drop end_receive(struct end *end, const void *data, size_t size,
				    const struct tunnel_path *from)
{
	uint8_t *copy = memcpy(xcalloc(1, size), data, size);
	struct classified result;
	const struct tunnel_event *event = &result.event;
	const enum drop fault =
		classify_datagram(&end->classifier, copy, size, from, net.now_us, &result);

	free(copy);
	end->frames += result.sender != NULL;
	if (!result.has_event)
		return fault;
	if (event->kind == TUNNEL_INITIATION)
		tunnel_peers_answer(&end->peers, &event->handshake, from, net.now_us);
	else if (event->kind == TUNNEL_RESPONSE)
		dial_take_response(&end->dial, &event->handshake, from, net.now_us);
	else
		tunnel_peers_take_arrival(&end->peers, &event->arrival, net.now_us);
	return fault;
}

static inline void net_run(int64_t for_us)
{
	for (const int64_t until_us = net.now_us + for_us; net.now_us < until_us;) {
		net.now_us += STEP_US;
		while (net.count > 0 && net.flying[net.head].due_us <= net.now_us) {
			const struct datagram datagram = net.flying[net.head];

			net.head = (net.head + 1) % FLYING_MAX;
			net.count--;
			for (struct end *end = net.ends; end <= net.ends + ENDS_MAX; end++)
				if (end->running && !end->deaf &&
				    path_has_same_ends(&end->place, &datagram.to))
					end_receive(end, datagram.data, datagram.size,
						    &datagram.from);
		}
		for (struct end *end = net.ends; end <= net.ends + ENDS_MAX; end++) {
			if (end->running)
				tunnel_peers_run(&end->peers, net.now_us);
			if (end->running && end->dials)
				dial_run(&end->dial, net.now_us);
		}
		rcu_reclaim(SLOW_THREAD, net.now_us);
	}
}

static inline void net_reset(void)
{
	if (worker_count == 0) {
		one_worker_start();
		cipher_init(&(struct error){0});
	}
	for (struct end *end = net.ends; end <= net.ends + ENDS_MAX; end++)
		end_stop(end);
	memset(&net, 0, offsetof(struct internet, flying));
	net.now_us = SEC;
	net.delay_us = STEP_US;
}

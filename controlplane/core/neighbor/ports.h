/* The mesh ports, and the airtime of the channels that they are on. */
#pragma once

#include "common/base/table.h"
#include "controlplane/core/base/env.h"
#include "controlplane/core/base/message.h"

/* Only this folder writes it. */
struct core_port {
	uint8_t number;
	char name[PORT_NAME_SIZE];
	bool up;
	bool backup;
	bool silent; /* it sends nothing, so that its neighbours forget it */
	struct mac mac;
	uint16_t channel;
	uint64_t counter; /* of frames sent */
	double rate_bps;  /* of its slowest link, or its own; 0 if unknown */
	unsigned int neighbor_count, stranger_count;
	float airtime;
	struct hello advertised;
	int64_t advertised_us, hello_due_us, hello_interval_us;
	int64_t broadcast_due_us, broadcast_interval_us; /* of hellos, while it is quiet */
	int64_t broadcast_us;                            /* of any frame, lately */
	struct budget responses;
	int64_t address_shared_us; /* when another port last used our MAC address, or 0 */

	/* The last sender with another key. Nothing proves what it says of itself. */
	struct other_key {
		uint16_t node; /* 0 if there has been none */
		struct mac mac;
		int64_t heard_us;
	} other_key;

	/* A sender with our key that does not become a neighbour */
	struct outsider {
		uint16_t node;    /* 0 if there is none */
		bool is_unproven; /* we refuse it, for want of an identity */
		int64_t since_us, heard_us;
	} outsider;
};

struct ports;

struct ports *ports_create(void);
void ports_destroy(struct ports *self);

/* Of struct core_port, by number. */
const struct table *ports_table(const struct ports *self);
struct core_port *port_find(const struct ports *self, uint8_t number);

/* Returns the port if it has come up or has a new address, else NULL. */
struct core_port *ports_update(struct ports *self, const struct msg_port *report);

void port_set_silent(struct core_port *port, bool silent);

/* The channel that all ports share, or 0. */
uint16_t ports_only_channel(const struct ports *self);

/* Of this node's transmissions on the port's channel. */
float ports_own_airtime(const struct ports *self, const struct core_port *port);

/* How often each node on the port's channel may send a frame, if together they may have `share`. */
int64_t port_airtime_us(const struct core_port *port, double bytes, double share);

/* Whether its links take turns on a channel with others. False for NULL. */
static inline bool port_shares_channel(const struct core_port *port)
{
	return port != NULL && channel_is_shared(port->channel);
}

/* The pause that a shared channel asks for: port_airtime_us() on one, and otherwise 0. */
int64_t channel_pause_us(const struct core_port *port, double bytes, double share);

/* Up to `most_us` on a shared channel, so that its nodes do not all send at once. Otherwise 0. */
int64_t channel_jitter_us(struct core_env *env, const struct core_port *port, int64_t most_us);

static inline bool port_is_crowded(const struct core_port *port)
{
	return port_shares_channel(port) && port->neighbor_count + port->stranger_count > 2;
}

static inline bool port_hears_other_key(const struct core_port *port, int64_t now_us)
{
	return port->other_key.node != 0 && now_us - port->other_key.heard_us < OTHER_KEY_LISTED_US;
}

static inline bool port_hears_outsider(const struct core_port *port, int64_t now_us)
{
	const struct outsider *outsider = &port->outsider;

	return outsider->node != 0 && now_us - outsider->heard_us < OTHER_KEY_LISTED_US &&
	       outsider->heard_us - outsider->since_us >= OUTSIDER_PROOF_US;
}

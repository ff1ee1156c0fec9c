/* A station's state. */
#pragma once

#include "common/base/table.h"
#include "common/link/load.h"
#include "common/link/monitor.h"
#include "common/path/bloom.h"
#include "common/path/path_manager.h"
#include "controlplane/core/core.h"
#include "tools/radio/station_settings.h"

#define STATION_PORT 1
#define STATION_CHANNEL 1

/* A scenario's packets may be larger than AF_XDP's frames. */
#define STATION_FRAME_MAX 2400

struct station_link {
	struct mac mac;
	struct station *station;
	struct link_counters counters;
	uint32_t radio_sent, radio_failed;
	struct link_monitor monitor;
};

struct station_set {
	struct path_manager manager;
	struct path_table table;
	struct path_usage usage;
	uint8_t last_slot;
};

struct waiting_packet {
	struct waiting_packet *next;
	int64_t expires_us;
	uint32_t flow_hash;
	size_t size;
	uint8_t data[];
};

struct station {
	struct station_settings settings;
	struct mac mac;
	double rate_bps;
	struct core *core;
	int64_t now_us, measure_due_us, links_due_us;
	uint64_t random;

	struct table links;
	struct port_monitor monitor;
	bool links_changed; /* the monitor has something new to read */
	struct bloom epochs[2];
	unsigned int epoch, quiet_epochs;
	int64_t epoch_began_us;
	uint32_t flows;

	struct table prefixes, sets;
	struct waiting_packet *waiting;
	unsigned int waiting_count;
	bool sets_changed;
	uint64_t split_packets;
};

static inline void station_tell(struct station *station, struct msg *msg, enum msg_type type)
{
	core_input(station->core, station->now_us, msg_finish(msg, type));
}

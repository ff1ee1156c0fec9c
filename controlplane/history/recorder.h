/* Sums a node's links and events up, a minute at a time. It does no I/O and reads no clock. */
#pragma once

#include "common/base/table.h"
#include "common/ipc/messages.h"
#include "controlplane/history/minute.h"

struct recorder {
	struct table links;
	struct minute minute; /* so far, without its links */
	int64_t began_us, swept_us;
	unsigned int left_out; /* in this sweep */
};

void recorder_init(struct recorder *self, uint32_t run, int64_t now_us);
void recorder_free(struct recorder *self);

/*
 * A sweep counts the time since the last one as that one saw it. Then show it each link that
 * there is now. One that is not shown is down from now on, unless it is a backup.
 */
void recorder_sweep(struct recorder *self, int64_t now_us);
void recorder_see(struct recorder *self, const char *port, const struct msg_link *link,
		  bool is_backup);

/* Links that are gone with their port are not down. */
void recorder_keep_ports(struct recorder *self, const struct msg_port *ports, unsigned int count);

/* Half of a minute's room is kept for those that are important. */
void recorder_event(struct recorder *self, int64_t now_us, const char *kind, const char *text,
		    bool is_important);

/* The minute up to the last sweep. The caller frees it. */
struct packed_minute *recorder_read(struct recorder *self, int64_t wall_s);
void recorder_next_minute(struct recorder *self);

static inline int64_t recorder_minute_ends_us(const struct recorder *self)
{
	return self->began_us + MINUTE_S * SEC;
}
